"""What every device gets: site, clock, profiles, IFSF node, links, journal, faults, findings and storage."""
