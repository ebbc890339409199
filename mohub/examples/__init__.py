"""The packaged studies."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mohub.errors import Fault, StudyError, quoted, suggestion

if TYPE_CHECKING:
    from mohub.study.study import Study

_HERE = Path(__file__).parent


def example_names() -> list[str]:
    return sorted(path.parent.name for path in _HERE.glob("*/study.yaml"))


def example_folder(name: str) -> Path:
    if name not in example_names():
        raise StudyError(f"There is no example {quoted(name)}. {suggestion(name, example_names())}")
    return _HERE / name


def example(name: str, changes: Mapping[str, Any] | None = None) -> Study:
    """Load one of the packaged example studies.

    Args:
        name: The example's name, such as `tradeoff`. `mohub examples` lists them.
        changes: New values by dotted key, as for `Study.with_values`. By default the example is as it is packaged.

    Returns:
        The validated study.

    Raises:
        StudyError: There is no such example, or the changes make it invalid.
    """
    from mohub.study.study import load

    return load(example_folder(name), changes)


def copy_example(name: str, folder: Path) -> None:
    source = example_folder(name)
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise StudyError(
                Fault("This already holds files, so it is left alone. Choose a new or empty folder.", (), str(folder))
            )
        shutil.copytree(source, folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
    except OSError as error:
        raise StudyError(Fault(f"The folder cannot be written: {error.strerror}.", (), str(folder))) from None
