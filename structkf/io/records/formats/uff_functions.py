"""The functions (dataset 58) of a universal file, read by pyuff and then checked."""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyuff

from structkf.channels import SI_UNITS
from structkf.errors import InputError
from structkf.io._encoding import guess_encoding
from structkf.io.records.labels import bare_unit
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, require_values
from structkf.io.records.text.encoding import choose_encoding
from structkf.units import factor_for, parse_unit

TIME_RESPONSE, FREQUENCY_RESPONSE = 1, 4

_QUANTITIES = {
    2: "stress",
    3: "strain",
    8: "displacement",
    9: "force",
    11: "velocity",
    12: "acceleration",
    13: "force",
    15: "pressure",
}
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_BINARY_HEADER = re.compile(rb" +58[bB] +\d +\d +11 +(\d+).*\n(?:.*\n){11}")


@dataclass(frozen=True)
class Function:
    """Dataset ``number`` of its file, from 0, with the ``fields`` that pyuff names.

    Values in the file's unit system are divided by ``length`` and ``force`` to give SI.
    """

    number: int
    fields: dict[str, Any]
    length: float
    force: float

    def text(self, key: str) -> str:
        """A text field, which is "" where the file says NONE."""
        text = str(self.fields.get(key) or "").strip()
        return "" if text.upper() == "NONE" else text

    def label(self, side: str) -> str:
        """The point of the "rsp" or the "ref" side, such as ``101Z+``."""
        node, direction = self.fields[f"{side}_node"], self.fields[f"{side}_dir"]
        if not (point := str(node) if node else self.text(f"{side}_ent_name")) or not direction:
            return point
        return f"{point}{_DIRECTIONS[abs(direction)]}{'+' if direction > 0 else '-'}"

    def quantity(self, axis: str) -> str:
        """What the "ordinate" or the "orddenom" measures by its code, or "" where it has none."""
        quantity = _QUANTITIES.get(self.fields[f"{axis}_spec_data_type"], "")
        is_turning = abs(self.fields["rsp_dir" if axis == "ordinate" else "ref_dir"]) > 3
        return "moment" if quantity == "force" and is_turning else quantity

    def unit(self, axis: str, notes: Notes) -> tuple[str, float]:
        """The unit of an axis, and the factor that brings the file's values into it.

        The label counts where there is one. Otherwise the file's unit system does.
        """
        label, quantity = bare_unit(self.text(f"{axis}_axis_units_lab")), self.quantity(axis)
        unit = parse_unit(SI_UNITS.get(quantity, ""))
        if unit is None:
            return label, 1.0
        factor = self.length ** -unit.dimension[0] * self.force ** -unit.dimension[1]
        if not label:
            return SI_UNITS[quantity], factor
        if factor != 1 and abs((factor_for(label, quantity) or factor) / factor - 1) > 1e-4:
            notes.warn(
                "unit-conflict",
                f'The label "{label}" was used, though the file has another unit system.',
            )
        return label, 1.0


def read_functions(path: Path, options: ReadOptions, notes: Notes) -> list[Function]:
    """All functions of the file, or those that ``dataset`` numbers."""
    require_values(path.stat().st_size // 4)
    with tempfile.TemporaryDirectory() as folder:
        clean = Path(folder) / "clean.uff"
        clean.write_bytes(_normalised(path, options, notes))
        file = pyuff.UFF(str(clean))
        functions, length, force = [], 1.0, 1.0
        for number, kind in enumerate(file.get_set_types()):
            # Asked for one dataset, pyuff always gives a dict.
            if kind == 164:
                system = file.read_sets(number)
                length, force = system["length"], system["force"]
            elif kind == 58 and (not options.chosen or number in options.chosen):
                functions.append(Function(number, _checked(file, number), length, force))
    for absent in set(options.chosen) - {function.number for function in functions}:
        raise InputError(f"It has no function as dataset {absent!r}. Datasets are numbered from 0.")
    return functions


def _normalised(path: Path, options: ReadOptions, notes: Notes) -> bytes:
    """The file as pyuff needs it: in UTF-8, with bare delimiters, and without stray blanks."""
    content, parts, position = path.read_bytes(), [], 0
    binary = list(_BINARY_HEADER.finditer(content))
    encoding = options.encoding if binary else choose_encoding(path, options.encoding, notes)
    delimiters = 0
    for header in [*binary, None]:
        raw = content[position : header.end() if header else None]
        text = raw.decode(encoding or guess_encoding(raw), errors="replace")
        text = re.sub(r"\r\n?", "\n", text).strip("\ufeff\0\x1a")
        text, count = re.subn(r"(?m)^ {0,5}-1[ \t]*$", "    -1", text)
        delimiters += count
        parts.append(re.sub(r"(?<=\d)[dD](?=[-+]\d\d)", "E", text).encode())
        if header:
            # Some writers misstate the number of bytes, so the closing delimiter is sought too.
            position = header.end() + int(header[1])
            if not re.match(rb"\s*-1", content[position : position + 20]):
                position = content.find(b"    -1", header.end()) % (len(content) + 1)
            parts.append(content[header.end() : position])
    if delimiters % 2:
        raise InputError("Its last dataset has no end, so the file is cut short.")
    return b"".join(parts) + b"\n"


def _checked(file: Any, number: int) -> dict[str, Any]:
    try:
        fields: dict[str, Any] = file.read_sets(number)
    except Exception as error:
        raise InputError(
            f"Its dataset {number} does not follow the layout of dataset 58."
        ) from error
    count, found = fields["num_pts"], len(fields["data"])
    # Some writers fill the last line with zeros.
    if not 0 < count <= found < count + 6:
        raise InputError(f"Its dataset {number} states {count:,} values, but holds {found:,}.")
    return fields | {"data": fields["data"][:count], "x": fields["x"][:count]}
