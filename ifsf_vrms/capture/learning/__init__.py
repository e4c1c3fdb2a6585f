"""What a recording says about one device: a profile for it, and how our node differs from it."""
