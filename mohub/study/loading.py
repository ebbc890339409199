"""Studies read from YAML or JSON files."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mohub import limits
from mohub.errors import Fault, StudyError
from mohub.study.overrides import full_key, overridden
from mohub.study.study import Origin, Study
from mohub.study.yaml_reader import read_yaml
from mohub.text_files import decode, read_bytes


def load(path: str | Path, changes: Mapping[str, Any] | None = None) -> Study:
    """Read and validate a study file. The tables of its series are read only when it is checked or run.

    Args:
        path: A YAML or JSON file, or a folder that holds a `study.yaml`. Paths within the study are relative to its
            folder.
        changes: New values by dotted key, as `--set` gives them, such as `{"solver.gap": 0.01}`. None removes a key.

    Returns:
        The validated study.

    Raises:
        StudyError: The file cannot be read or is invalid. Every mistake is listed with its line.
    """
    return Study.from_origin(read_origin(path, changes))


def read_origin(path: str | Path, changes: Mapping[str, Any] | None = None) -> Origin:
    path = Path(path)
    path = path / "study.yaml" if path.is_dir() else path
    name = str(path)
    data, lines = read_yaml(decode(read_bytes(path, name, limits.STUDY_BYTES), name), name)
    if not isinstance(data, dict):
        message = "A study is a mapping with keys such as 'horizon' and 'components'. 'mohub new' writes one."
        raise StudyError(Fault(message, (), name, 1))
    named = data["components"] if isinstance(data.get("components"), dict) else {}
    changes = {full_key(str(key), named, Study.model_fields): value for key, value in (changes or {}).items()}
    return Origin(overridden(data, changes), path.absolute().parent, name, lines, tuple(changes))
