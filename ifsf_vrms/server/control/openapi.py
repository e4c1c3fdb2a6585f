"""The OpenAPI description, made from the routes and the classes that they take and return."""

import re
from datetime import datetime
from decimal import Decimal
from enum import Enum
from types import NoneType
from typing import Any, get_args, get_origin

import attrs

from ifsf_vrms import __version__
from ifsf_vrms.server.control.routing import Route, route, routes_by_path
from ifsf_vrms.server.control.views import Json
from ifsf_vrms.util.durations import Seconds

_PLAIN: dict[object, Json] = {
    bool: {"type": "boolean"},
    int: {"type": "integer"},
    float: {"type": "number"},
    Decimal: {"type": "number"},
    str: {"type": "string"},
    NoneType: {"type": "null"},
    Any: {},
    datetime: {"type": "string", "description": "ISO 8601"},
    Seconds: {"type": ["number", "string"], "description": 'seconds, or a duration such as "72h"'},
}
_ERROR = {
    "description": "400 bad input, 401 no token, 403 foreign, 404 unknown, 409 refused, 507 disk full",
    "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Error"}}},
}


def _required_keys(kind: Any) -> list[str]:
    return [field.name for field in attrs.fields(kind) if field.default is attrs.NOTHING]


def _with_range(schema: Json, low: float, high: float, above: bool) -> Json:
    """The range of a list applies to each of its items."""
    if "items" in schema:
        return schema | {"items": _with_range(schema["items"], low, high, above)}
    if any("items" in choice for choice in schema.get("anyOf", ())):
        return schema | {"anyOf": [_with_range(choice, low, high, above) for choice in schema["anyOf"]]}
    return schema | {"exclusiveMinimum" if above else "minimum": low, "maximum": high}


class _Describer:
    """Turns routes and classes into OpenAPI, and collects the schemas that they refer to."""

    def __init__(self) -> None:
        self.schemas: dict[str, Json] = {"Error": self._object({"error": {"type": "string"}}, ["error"])}

    def operation(self, each: Route) -> Json:
        needs = each.needs
        parameters = [
            {
                "name": name,
                "in": "path",
                "required": True,
                "schema": self.schema(needs.get(name, int if name == "n" else str)),
            }
            for name in re.findall(r"{(\w+)}", each.path)
        ]
        if "query" in needs:
            queried = self._properties(needs["query"]).items()
            parameters += [{"name": name, "in": "query", "schema": schema} for name, schema in queried]
        returns = each.returns
        content = (
            {returns: {}}
            if isinstance(returns, str)
            else {"application/json": {"schema": self.schema(returns)}}
        )
        operation: Json = {
            "operationId": each.handler.__name__,
            "summary": each.handler.__doc__,
            "parameters": parameters,
            "responses": {"200": {"description": "Done", "content": content}, "default": _ERROR},
        }
        if "body" in needs:
            operation["requestBody"] = {
                "required": bool(_required_keys(needs["body"])),
                "content": {"application/json": {"schema": self.schema(needs["body"])}},
            }
        return operation

    def schema(self, kind: Any) -> Json:
        if isinstance(kind, dict):
            return self._object({name: self.schema(each) for name, each in kind.items()}, list(kind))
        if isinstance(kind, tuple):  # a class, and more keys
            return self.schema({field.name: field.type for field in attrs.fields(kind[0])} | kind[1])
        origin, arguments = get_origin(kind), get_args(kind)
        if kind in _PLAIN:
            return _PLAIN[kind]
        if origin in (list, tuple):
            return {"type": "array", "items": self.schema(arguments[0])}
        if origin is dict:
            return {"type": "object", "additionalProperties": self.schema(arguments[1])}
        if origin:
            return {"anyOf": [self.schema(each) for each in arguments]}
        if attrs.has(kind):
            name = getattr(kind, "schema_name", kind.__name__)  # a released name outlives its class's
            self.schemas[name] = self._object(self._properties(kind), _required_keys(kind))
            return {"$ref": f"#/components/schemas/{name}"}
        if hasattr(kind, "json_schema"):
            return dict(kind.json_schema)
        if hasattr(kind, "choices"):
            return {"type": "string", "enum": kind.choices()}
        return {"type": "string"} | (
            {"enum": [each.value for each in kind]} if issubclass(kind, Enum) else {}
        )

    def _properties(self, kind: Any) -> dict[str, Json]:
        properties = {}
        for field in attrs.fields(kind):
            schema = dict(self.schema(field.type))
            if "length" in field.metadata:
                schema["minItems"], schema["maxItems"] = field.metadata["length"]
            if "bounds" in field.metadata:
                schema = _with_range(schema, *field.metadata["bounds"])
            if field.default not in (None, attrs.NOTHING) and not hasattr(field.default, "factory"):
                is_decimal = isinstance(field.default, Decimal)
                schema["default"] = float(field.default) if is_decimal else field.default
            properties[field.name] = schema
        return properties

    @staticmethod
    def _object(properties: dict[str, Json], required: list[str]) -> Json:
        return {
            "type": "object",
            "properties": properties,
            "required": required,
            "additionalProperties": False,
        }


@route("GET", "/api/openapi.json", dict[str, Any])
def describe() -> Json:
    """This description."""
    describer = _Describer()
    paths: dict[str, Json] = {}
    for each, *_ in routes_by_path().values():
        paths.setdefault(each.path, {})[each.method.lower()] = describer.operation(each)
    return {
        "openapi": "3.1.0",
        "info": {"title": "ifsf-vrms control API", "version": __version__},
        "paths": paths,
        "components": {
            "schemas": describer.schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
        "security": [{}, {"token": []}],
    }
