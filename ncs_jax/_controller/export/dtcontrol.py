"""The CSV that dtControl reads: a row for each state and command, with a state given by its cell's centre."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._model.grid import Axis
from ..file import replacing
from .rows import CHUNK, rows, texts, write_pieces

if TYPE_CHECKING:
    from ..controller import Controller


def write(controller: "Controller", path: Path) -> tuple[list[Path], dict[str, int]]:
    table, states, width = rows(controller), controller.states, controller.inputs.shape[1]
    state_columns = states.ndim + (table.nodes is not None) + width * (table.held is not None)
    input_columns = width + (0 if table.onward is None else table.onward.shape[1])

    def centres(axis: Axis, indices: np.ndarray) -> np.ndarray:
        return texts(indices, lambda index: f"{axis.centre(index)!r},")

    def inputs(numbers: np.ndarray, end: str) -> np.ndarray:
        return texts(numbers, lambda number: ",".join(map(repr, controller.inputs[number].tolist())) + end)

    with replacing(path) as stream:
        stream.write(
            f"#{'NON-' * bool(table.begins.all())}PERMISSIVE\n#BEGIN {state_columns} {input_columns}\n".encode()
        )
        for start in range(0, len(table.cells), CHUNK):
            cells, nodes, held, commands, onward = (c if c is None else c[start : start + CHUNK] for c in table)
            assert cells is not None and commands is not None
            pieces = list(map(centres, states._axes, np.unravel_index(cells, states.shape)))
            pieces += [] if nodes is None else [texts(nodes, "{},".format)]
            pieces += [] if held is None else [inputs(held, ",")]
            pieces += [inputs(commands, "")]
            # With a decimal point, or the C that dtControl makes of the tree has constants such as 2f.
            pieces += [] if onward is None else [texts(column, ",{}.0".format) for column in onward.T]
            write_pieces(stream, [*pieces, np.full(len(cells), "\n", object)])
    return [path], {"rows": len(table.cells)}
