"""Where a study is kept: its folder, if it has one, and whether a new call agrees with that."""

import os
from typing import Any, NoReturn

from experiments.results.folder import Folder
from experiments.results.manifest import describe, essentials, versions
from odes import InputError, Scenario

_MEND = "Repeat the original, or give a new --out."


def model_class_of(scenario: Scenario) -> dict[str, str] | None:
    subclass = scenario.subclass
    return subclass and {"name": subclass.name, "sha256": subclass.digest}


class Store:
    """For a new study, it agrees with anything."""

    def __init__(self, out: str | os.PathLike[str] | None, resume: bool) -> None:
        if resume and out is None:
            raise InputError("--resume needs --out, the folder of the study to continue.")
        self.folder = None if out is None else Folder(out, resume)
        self._manifest = (self.folder and self.folder.stored) or {}
        self._path = self.folder and self.folder.path
        self.resuming = bool(self._manifest)
        self.settings: dict[str, Any] = self._manifest.get("settings", {})
        self.shortfall: str = self._manifest.get("shortfall", "")  # of its default runs

    def has_reread(self, runs: int) -> bool:
        """Whether stopping after `runs` keeps every run that the folder already holds."""
        return not self.folder or runs >= self.folder.runs_held

    def refuse(self, what: str, given: Any, stored: Any) -> NoReturn:
        now, then = ("unset" if value is None else value for value in (given, stored))
        raise InputError(
            f"cannot resume {self._path} with a different {what}: it was {then}, and is now "
            f"{now}. {_MEND}"
        )

    def same(self, key: str, given: Any) -> Any:
        """What was given, which must be what is stored; or if nothing was, that."""
        stored = self._manifest.get(key)
        if given is not None and stored is not None and given != stored:
            self.refuse(key, given, stored)
        return stored if given is None else given

    def check_release(self) -> None:
        """Another release may make other runs from the same seed."""
        maker = self._manifest.get("versions", {}).get("hivabm")
        if self.resuming and maker != versions()["hivabm"]:
            raise InputError(
                f"cannot resume {self._path}: hivabm {maker} made it, and this is "
                f"{versions()['hivabm']}. A finished study still opens with `load`. To run it "
                "again, give a new --out."
            )

    def check_scenario(self, scenario: Scenario) -> None:
        if self._manifest.get("scenario"):
            now, then = essentials(describe(scenario)), essentials(self._manifest["scenario"])
            for key in now | then:
                if now.get(key) != then.get(key):
                    self.refuse(f"scenario ({key})", now.get(key), then.get(key))

    def check_model_class(self, scenario: Scenario) -> None:
        now, then = model_class_of(scenario), self._manifest.get("model_class")
        if not self.resuming or now == then:
            return
        names = [kind["name"] if kind else "HIVModel" for kind in (now, then)]
        if names[0] != names[1]:
            self.refuse("model_class", *names)
        if unreadable := scenario.subclass.unreadable:
            raise InputError(
                f"cannot resume {self._path}: {names[0]} holds a {unreadable}, so there is no "
                "telling whether it is the model_class that made the stored runs. Give a new --out."
            )
        raise InputError(
            f"cannot resume {self._path} with a different model_class: the code of {names[0]}, a "
            f"value that it reads, or the version of Python has changed. {_MEND}"
        )
