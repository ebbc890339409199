"""Studies from files, and the packaged examples."""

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
    """Read a YAML or JSON study, or a folder's `study.yaml`. `changes` sets dotted keys, as `--set` does."""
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
