"""Older records in today's format. These work on the JSON data, since classes change."""

from typing import Any

from qalgos.backends.devices.pricing import choose_cap


def migrate(content: dict[str, Any], version: int) -> dict[str, Any]:
    """A record's content as the present version would have written it."""
    for step in (_with_quote,)[version - 1 :]:
        content = {"Record": step(dict(content["Record"]))}
    return content


def _with_quote(record: dict[str, Any]) -> dict[str, Any]:
    """Version 2 keeps each job's price, and the instance's plan, which version 1 did not know."""
    crn, shots = record.pop("instance"), record["shots"]
    if not record["costs"]:
        return record
    lengths = [cost["DeviceCost"]["duration"] + 250e-6 for cost in record["costs"]]

    def priced(circuits: list[int]) -> dict[str, Any]:  # As version 1 quoted it.
        seconds = 2.0 + shots * sum(lengths[k] for k in circuits)
        return {"executions": shots * len(circuits), "seconds": seconds}

    parts = [dict(part["Part"]) for part in record["parts"]]
    for part in parts:
        price = priced(circuits := part.pop("circuits"))
        # No cap was sent. One for a resumed part must allow for a pause of up to 4 ms a shot.
        cap = choose_cap(price["seconds"], 16)
        part["work"] = {"Work": price | {"circuits": circuits, "cap": cap}}
    whole = priced(list(range(len(lengths)))) | {"jobs": len(parts) or 1, "cap": None}
    quote = whole | {"instance": crn and {"Instance": {"crn": crn}}}
    return record | {"parts": [{"Part": part} for part in parts], "quote": {"Quote": quote}}
