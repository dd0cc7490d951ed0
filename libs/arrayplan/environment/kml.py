"""The placemarks of a KML file."""

from arrayplan.environment.readers.streams import parse_xml
from arrayplan.errors import InputError


def placemarks(text: str, name: str) -> list[dict[str, str]]:
    """Return each placemark's name, extended data, `lat` and `lon`, and its `height` if that is above the ground."""
    marks: list[dict[str, str]] = []
    path: list[tuple[str, str]] = []  # the open elements, each with its name attribute
    content: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        path.append((tag.rpartition(":")[2], attributes.get("name", "")))
        content.clear()
        if path[0][0] != "kml":
            raise InputError(f"{name} is XML, but not KML.")
        if path[-1][0] == "Placemark":
            marks.append({})

    def end(_: str) -> None:
        (tag, key), value = path.pop(), "".join(content).strip()
        if not any(each == "Placemark" for each, _ in path):
            return
        parent, parent_key = path[-1]
        if parent == "Point" and tag in ("coordinates", "altitudeMode"):
            marks[-1][f"<{tag}>"] = value
        elif key := {
            ("Placemark", "name"): "name",
            ("Data", "value"): parent_key,
            ("SchemaData", "SimpleData"): key,
        }.get((parent, tag), ""):
            marks[-1][key] = value

    parse_xml(iter([text]), name, start, end, content.append)
    for number, mark in enumerate(marks, 1):
        if len(position := mark.pop("<coordinates>", "").split(",")) not in (2, 3):
            raise InputError(f"placemark {number} of {name} is not a point.")
        mark |= {"lon": position[0], "lat": position[1]}
        is_above_ground = mark.pop("<altitudeMode>", "") == "relativeToGround" and len(position) == 3
        if is_above_ground and position[2].strip(" 0.") and not any(key.lower().startswith("height") for key in mark):
            mark["height"] = position[2]
    return marks
