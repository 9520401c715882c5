"""The costly steps between GNU Radio's scheduler and a Python block, done cheaply.

`self_check` tries them before they are used.
"""

import ctypes
from itertools import repeat
from typing import Any

import numpy as np

_WRITABLE = 0x200
_LOCKED = 0


def _python_function(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


_address = _python_function("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
_capsule = _python_function(
    "PyCapsule_New", ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p
)
_memory = _python_function(
    "PyMemoryView_FromMemory", ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int
)
_ensure = _python_function("PyGILState_Ensure", ctypes.c_int)
_release = _python_function("PyGILState_Release", None, ctypes.c_int)


def memory_at(capsule: Any, size: int) -> memoryview:
    """So many bytes from a `void*` of the bindings. The caller keeps their owner alive."""
    return _memory(_address(capsule, None), size, _WRITABLE)


def array_at(capsule: Any, item: np.dtype, count: int) -> np.ndarray:
    """A stream's buffer as an array. GNU Radio's own way makes a new class each time."""
    return np.frombuffer(memory_at(capsule, count * item.itemsize), item)


def buffers(
    block: Any, is_general: bool, room: int, available: list[int], inputs: list[Any], outputs: list[Any]
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """A block's inputs and outputs, from the arguments of its `handle_general_work`."""
    counts = available if is_general else [room] * len(inputs)
    kept, shape = vars(block).setdefault("_item_types", {}), (len(inputs), len(outputs))
    if shape not in kept:
        kept[shape] = block.in_sig().port_types(len(inputs)), block.out_sig().port_types(len(outputs))
    reads, writes = kept[shape]
    return list(map(array_at, inputs, reads, counts)), list(map(array_at, outputs, writes, repeat(room)))


def capsule_of(array: np.ndarray) -> Any:
    """What the bindings take for a `void*`. The caller keeps the array alive."""
    return _capsule(array.ctypes.data, None, None)


def hold_thread_state() -> None:
    """Keep this thread known to Python until `release_thread_state` is called on it.

    Otherwise each call from the scheduler sets up a thread state and maps a stack for it, and undoes both.
    """
    _ensure()


def release_thread_state() -> None:
    _release(_LOCKED)
