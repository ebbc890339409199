"""The study's JSON Schema and its reference page, both generated from the sections' fields."""

from __future__ import annotations

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from mohub.components import TYPES
from mohub.networks import NETWORKS
from mohub.schema import Section
from mohub.study.binding import sections_in
from mohub.study.study import Study

# What a section also accepts in place of its mapping.
_SHORTHANDS = {"Series": "array", "Pollutant": "number", "Total": "number", "CarrierKeys": "null", "Future": "null"}


class _Generator(GenerateJsonSchema):
    def default_schema(self, schema: Any) -> Any:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _definitions() -> dict[str, Any]:
    models = [(kind, "validation") for kind in (Study, *TYPES.values(), *NETWORKS.values())]
    return models_json_schema(models, schema_generator=_Generator)[1]["$defs"]  # type: ignore[arg-type]


def json_schema() -> str:
    definitions = _definitions()
    study = definitions.pop("Study")
    for section, kinds in (("components", TYPES), ("networks", NETWORKS)):
        for name, kind in kinds.items():
            definitions[kind.__name__]["properties"]["type"] = {"const": name}
        study["properties"][section]["additionalProperties"] = {
            "type": "object",
            "required": ["type"],
            "properties": {"type": {"enum": list(kinds)}},
            "allOf": [
                {"if": {"properties": {"type": {"const": name}}}, "then": {"$ref": f"#/$defs/{kind.__name__}"}}
                for name, kind in kinds.items()
            ],
        }
    for kind in NETWORKS.values():
        for table in ("nodes", "branches"):
            rows = definitions[kind.__name__]["properties"][table]
            rows["additionalProperties"] = {"anyOf": [rows["additionalProperties"], {"type": "null"}]}
            rows["type"] = ["object", "array"] if table == "nodes" else "object"
            rows["properties"] = {"file": {"type": "string"}, "columns": {"type": "object"}, "set": {"type": "object"}}
    definitions["Model"]["additionalProperties"] = True
    definitions["Size"].pop("required")  # A catalogue gives the largest size.
    for name, shorthand in _SHORTHANDS.items():
        definitions[name]["type"] = ["object", shorthand]
    return json.dumps(
        {"$schema": "https://json-schema.org/draft/2020-12/schema", **study, "$defs": definitions}, indent=1
    )


def _accepts(schema: dict[str, Any]) -> str:
    if "x-accepts" in schema:
        return str(schema["x-accepts"])
    if "anyOf" in schema:
        return " or ".join(dict.fromkeys(_accepts(form) for form in schema["anyOf"] if form.get("type") != "null"))
    if "enum" in schema:
        return ", ".join(f"`{choice}`" for choice in schema["enum"])
    kinds = {"string": "text", "boolean": "true or false", "array": "a list", "integer": "a whole number"}
    return kinds.get(schema.get("type", ""), "a mapping" if "type" in schema or "$ref" in schema else "text")


def _default(field: Any, accepts: str) -> str:
    value = field.default
    if field.is_required():
        return "required"
    if isinstance(value, tuple) and value:
        return f"`[{', '.join(value)}]`"
    if not isinstance(value, str | float | int) or value == float("inf"):
        return ""
    if accepts == "a duration":
        return f"`{value:g}h`"
    return f"`{value:g}`" if isinstance(value, float) else f"`{json.dumps(value).strip(chr(34))}`"


def reference_page() -> str:
    definitions = _definitions()
    titles: dict[type[Section], str] = {Study: "Top level"}
    lines: list[str] = []

    def describe(section: type[Section]) -> None:
        lines.extend([f"## {titles[section]}", "", " ".join((section.__doc__ or "").split()), ""])
        lines.extend(["| Key | Meaning |", "| --- | --- |"])
        fresh = []
        for name, field in section.model_fields.items():
            label = field.alias or name
            if (schema := definitions[section.__name__]["properties"].get(label)) is None or label == "type":
                continue
            accepts = _accepts(schema)
            for inner in sections_in(field.annotation):
                if inner not in titles:
                    titles[inner] = label if label not in titles.values() else f"{label} of {titles[section]}"
                    fresh.append(inner)
                accepts = f"[further keys](#{titles[inner].lower().replace(' ', '-')})"
            default = _default(field, accepts)
            rule = "; required" if default == "required" else f"; by default {default}" if default else ""
            lines.append(f"| `{label}` | {field.description} *Takes {accepts}{rule}.* |")
        lines.append("")
        for inner in fresh:
            describe(inner)

    titles |= {kind: name for name, kind in TYPES.items()}
    titles |= {kind: f"{name} network" for name, kind in NETWORKS.items()}
    for section in list(titles):
        describe(section)
    types = ", ".join(f"[{name}](#{name})" for name in TYPES)
    head = "# Study reference\n\n<!-- Generated: python -m mohub.study.reference > docs/reference.md -->\n\n"
    head += f"Every key of a study. [Study files](studies.md) has the conventions. Component types: {types}.\n\n"
    return head + "\n".join(lines)


if __name__ == "__main__":
    print(reference_page(), end="")
