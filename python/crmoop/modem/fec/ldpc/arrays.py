"""The encoder and the decoder in NumPy, over all blocks and a whole layer at once. See `loops.py`."""

import numpy as np

from .graph import CORE_LAYERS
from .rules import MAX_ITERATIONS, MAX_MESSAGE, PATIENCE, combined, hopeless


def encode(
    words: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    core_shift: int,
    layers: int,
) -> None:
    """Fill in the last `layers` columns of (blocks, columns, Z) bits, which must be zero."""
    blocks, count, size = words.shape
    first = count - layers
    flat = words.reshape(blocks, count * size)
    places = _places(starts[: layers + 1], columns, shifts, size)
    sums = (np.bitwise_xor.reduce(flat.take(layer, axis=1), axis=1) for layer in places[:CORE_LAYERS])
    words[:, first] = np.roll(np.bitwise_xor.reduce(list(sums)), core_shift, axis=1)
    for layer, place in enumerate(places):
        if layer != CORE_LAYERS - 1:  # which the first parity column has already satisfied
            words[:, place[-1, 0] // size] = np.bitwise_xor.reduce(flat.take(place, axis=1), axis=1)


def decode(
    beliefs: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    schedule: np.ndarray,
    last_checks: int,
    valid: np.ndarray,
    iterations: np.ndarray,
) -> None:
    """Improve (blocks, columns, Z) beliefs in place. Only `last_checks` of the last layer's checks count."""
    blocks, count, size = beliefs.shape
    layers = len(schedule)
    places = _places(starts[: layers + 1], columns, shifts, size)
    checks = [*places[:-1], places[-1][:, :last_checks]]

    # Blocks lie along the last axis, so that a rotation moves whole rows. They leave as they finish.
    active = np.arange(blocks)
    state = beliefs.reshape(blocks, count * size).T.copy()
    messages = [np.zeros((*place.shape, blocks), np.int16) for place in places]
    failing = np.zeros((MAX_ITERATIONS, blocks), np.int64)

    for iteration in range(MAX_ITERATIONS):
        for layer in schedule:
            q = state.take(places[layer], axis=0) - messages[layer]
            signs = np.bitwise_xor.reduce(q)
            failing[iteration, active] += np.count_nonzero(signs < 0, axis=0)
            messages[layer] = _magnitudes(np.abs(q)) * ((signs ^ q) >> 15 | 1)
            state[places[layer]] = q + messages[layer]

        holds = state[: (count - layers) * size].all(axis=0)  # zeros would pass for the all-zero word
        for place in checks:
            if holds.any():
                holds &= (np.bitwise_xor.reduce(state.take(place, axis=0)) >= 0).all(axis=0)
        valid[active], iterations[active] = holds, iteration + 1
        done = holds | (iteration == MAX_ITERATIONS - 1)
        if iteration >= PATIENCE:
            done |= hopeless(failing[iteration, active], failing[iteration - PATIENCE, active], layers * size)
        if done.any():
            beliefs[active[done]] = state[:, done].T.reshape(-1, count, size)
            active, state = active[~done], state.compress(~done, axis=1)
            messages = [message.compress(~done, axis=2) for message in messages]
        if not len(active):
            break


def _places(starts: np.ndarray, columns: np.ndarray, shifts: np.ndarray, size: int) -> list[np.ndarray]:
    """For each layer, (edges, Z) indices into a flat word."""
    edges = slice(starts[-1])
    places = columns[edges, None].astype(np.intp) * size + (shifts[edges, None] + np.arange(size)) % size
    return np.split(places, starts[1:-1].tolist())


def _magnitudes(heard: np.ndarray) -> np.ndarray:
    """What a layer's checks say along each edge, from the magnitudes that they heard."""
    least = rest = np.full(heard.shape[1:], MAX_MESSAGE, np.int16)
    for magnitude in heard:
        least, rest = np.minimum(magnitude, least), combined(rest, np.maximum(magnitude, least))
    whole = combined(rest, least)
    return whole + (heard == least) * (rest - whole)
