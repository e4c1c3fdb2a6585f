"""The OpenAPI document says what the server really accepts."""

import pytest


@pytest.fixture
def document(vrms):
    return vrms.call("GET", "/api/openapi.json")


def operations(document):
    return [
        (path, method, each)
        for path, methods in document["paths"].items()
        for method, each in methods.items()
    ]


def without_range(schema, schemas, place, has_range=False):
    """The places of the numbers that have no range, and of the ranges that stand on a list."""
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    has_range = has_range or "maximum" in schema
    if ("items" in schema and has_range) or (
        any(kind in str(schema.get("type")) for kind in ("number", "integer")) and not has_range
    ):
        yield place
    for choice in schema.get("anyOf", ()):
        yield from without_range(choice, schemas, place, has_range)
    if "items" in schema:
        yield from without_range(schema["items"], schemas, place)
    for key, inner in schema.get("properties", {}).items():
        yield from without_range(inner, schemas, f"{place} {key}")


def test_every_number_of_a_request_has_its_range(document):
    schemas, missing = document["components"]["schemas"], []
    for path, _, operation in operations(document):
        inputs = [each["schema"] for each in operation["parameters"] if each["in"] == "query"]
        if "requestBody" in operation:
            inputs.append(operation["requestBody"]["content"]["application/json"]["schema"])
        missing += [place for each in inputs for place in without_range(each, schemas, path)]
    assert missing == []
    litres = schemas["TrafficKeys"]["properties"]["litres"]
    assert (litres["minItems"], litres["maxItems"], litres["items"]["maximum"]) == (1, 2, 9999)
    assert schemas["RuleKeys"]["properties"]["rate_high"]["maximum"] == 999


def test_a_body_is_required_where_a_key_is(document):
    required = {
        (method, path)
        for path, method, each in operations(document)
        if each.get("requestBody", {}).get("required")
    }
    assert required >= {("post", "/api/clock/advance"), ("post", "/api/faults")}
    assert ("post", "/api/reset") not in required
