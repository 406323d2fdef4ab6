"""A folder of finished pieces of work, from which a killed job carries on."""

import json
from pathlib import Path
from typing import Any

from hrr_slepc.errors import InputError
from hrr_slepc.io.atomic import require_writable, write_text


class Journal:
    """Each entry is a JSON file that is either whole or absent, so any rank may write one at any time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def begin(self, settings: dict[str, Any], resume: bool) -> None:
        """Make the folder, or check that the one there was begun with the same `settings`. For one rank."""
        settings = json.loads(json.dumps(settings))
        if "settings" not in self:
            try:
                self.folder.mkdir(exist_ok=True)
            except OSError as error:
                raise InputError(f"{self.folder}: cannot make this folder: {error.strerror}") from None
            if any(not path.name.startswith(".") for path in self.folder.iterdir()):
                raise InputError(f"{self.folder} holds other files; name a new or empty folder")
            require_writable(self._path("settings"))
            self.write("settings", settings)
        elif not resume:
            raise InputError(f"{self.folder} holds earlier work; give --resume, or name another folder")
        saved = self.read("settings")
        if changed := [key for key in settings if saved.get(key) != settings[key]]:
            raise InputError(
                f"{self.folder} was begun with other {', '.join(changed)}, so it cannot be resumed"
            )

    def __contains__(self, name: str) -> bool:
        return self._path(name).is_file()

    def write(self, name: str, entry: Any) -> None:
        write_text(self._path(name), json.dumps(entry))

    def read(self, name: str) -> Any:
        try:
            return json.loads(self._path(name).read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(f"{self._path(name)} cannot be read ({error}); delete it and resume") from None

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}.json"
