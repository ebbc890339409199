"""A study written out with copies of its tables, so that it runs again wherever the folder goes."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from datetime import date, timedelta, tzinfo
from pathlib import Path
from typing import Any

import pandas as pd
from ruamel.yaml import YAML

from mohub.series.tables.grid import object_grid
from mohub.study.study import Study


def write_study(study: Study, folder: Path) -> None:
    copies: dict[Any, str] = {}

    def reserve(source: Any, name: str) -> Path:
        taken = {Path(path).name.lower() for path in copies.values()}
        copies[source] = f"data/{len(copies) + 1}-{name}" if name.lower() in taken else f"data/{name}"
        (folder / "data").mkdir(exist_ok=True)
        return folder / copies[source]

    def stored_file(file: str) -> str:
        source = next(
            (p for p in (study.origin.folder / f for f in (file, file.replace("\\", "/"))) if p.is_file()), None
        )
        if source is not None and source not in copies:
            shutil.copyfile(source, reserve(source, source.name))
        return file if source is None else copies[source]

    def stored(node: Any, name: str = "") -> Any:
        if hasattr(node, "iloc") or hasattr(node, "to_pandas"):
            node = {"data": node}
        if isinstance(node, Mapping):
            if hasattr(data := node.get("data"), "ndim") or hasattr(data, "data_vars"):
                header, *rows = object_grid(data, name).rows
                pd.DataFrame(rows, columns=header).to_csv(
                    reserve(id(node), f"table-{len(copies) + 1}.csv"), index=False
                )
                return {"file": copies[id(node)], "decimal": "."} | {
                    k: stored(v, k) for k, v in node.items() if k != "data"
                }
            return {str(k): stored(v, str(k)) for k, v in node.items() if k != "scheduler" or isinstance(v, str)}
        if isinstance(node, str):
            return stored_file(node) if name.rpartition(".")[2] == "file" else str(node)
        if isinstance(node, list | tuple):
            return [stored(entry) for entry in node]
        if isinstance(node, timedelta):
            return f"{node.total_seconds():.0f}s"
        return str(node) if isinstance(node, date | tzinfo) else node.tolist() if hasattr(node, "tolist") else node

    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style, yaml.width = None, 120
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.representer.ignore_aliases = lambda _: True
    yaml.dump({"format": study.format} | stored(study.origin.data), folder / "study.yaml")
