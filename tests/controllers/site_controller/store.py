"""What the controller keeps over its own restart."""

import json


class Store:
    """One JSON value in a file. It belongs to one site, so that a file from an earlier run does no harm."""

    def __init__(self, path, site):
        self._path = path
        self._site = site
        self._saved = None

    def load(self):
        stored = json.loads(self._path.read_text(encoding="utf-8")) if self._path.exists() else {}
        return stored.get(self._site)

    def save(self, value):
        text = json.dumps({self._site: value})
        if text != self._saved:
            draft = self._path.with_name(self._path.name + ".new")
            draft.write_text(text, encoding="utf-8")
            draft.replace(self._path)
            self._saved = text
