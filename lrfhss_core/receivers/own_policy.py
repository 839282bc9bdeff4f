"""How a kernel calls a user's policy, whether that is plain Python or compiled by numba.

The policy is wrapped as a C function `entry(records, held, answer)`, so that one kernel serves all policies. `records`
points to the `SEEN` record of the frame that asks, which those of the `held` frames follow. No exception can pass
through a kernel. So on any fault the entry leaves `answer` at `UNANSWERED`, the kernel stops, and Python raises.
"""

import ctypes
import reprlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NoReturn

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, is_jitted

from .._support import checks
from .._support.checks import Array
from .._support.compiling import record
from .._support.fingerprints import check_not_stale
from ..settings import Gateway, Policy
from .pool import REFUSED, UNANSWERED

# All that a policy knows of a frame. docs/receivers.md describes the fields.
SEEN = record(
    device_class="i4",
    age="i4",
    from_memory="?",
    headers="i4",
    headers_received="i4",
    headers_left="i4",
    fragments="i4",
    clean_fragments="i4",
    lost_fragments="i4",
    need="i4",
    demodulators="i8",
)
_ENTRY = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p)


class OwnPolicy:
    """A user's policy, which a kernel can call at `address`.

    Before a kernel runs, `records` has to be set to the array that it passes, and it has to pass `answer`.
    """

    def __init__(self, policy: Policy) -> None:
        self.records = np.zeros(0, SEEN)
        self.answer = np.zeros(1, np.int64)
        self._policy = policy
        self._name = repr(policy.__name__) if hasattr(policy, "__name__") else reprlib.repr(policy)
        self._errors: list[BaseException] = []
        self._wrong_answers: list[object] = []
        self._is_jitted = is_jitted(policy)
        self._compiled = None
        if self._is_jitted:
            check_not_stale(policy)
            self._compiled = _compiled_entry(policy)
        self._entry = self._compiled.ctypes if self._compiled else _ENTRY(self._ask)
        self.address = ctypes.cast(self._entry, ctypes.c_void_p).value or 0

    def _ask(self, _records: Any, held_count: int, _answer: Any) -> None:
        """The entry in Python. The policy gets a copy of the records, which it may keep."""
        try:
            as_bytes = self.records[: held_count + 1].view(np.uint8)  # which are copied faster
            records = as_bytes.copy().view(SEEN)
            if not self._is_jitted:
                records = records.view(np.recarray)
            answer = self._policy(records[0], records[1:])
            if _is_whole(answer) and REFUSED <= answer <= held_count:
                self.answer[0] = answer
            else:
                self._wrong_answers.append(answer)
        except BaseException as error:
            self._errors.append(error)

    def raise_fault(self, held_count: int, frame: str) -> NoReturn:
        """Raise what kept the policy from answering about this frame."""
        if self._compiled:  # machine code keeps no exception, so ask once more from Python
            self._ask(None, held_count, None)
        if self._errors:
            error = self._errors[0]
            if isinstance(error, Exception):
                raise RuntimeError(f"policy {self._name} failed on {frame}: {error!r}") from error
            raise error
        if not self._wrong_answers:  # an interrupt came before `_ask` could catch it
            raise KeyboardInterrupt
        answer = self._wrong_answers[0]
        allowed = f"a whole number from -1 (refuse) to len(held) = {held_count} (take a free demodulator)"
        message = checks.refusal(f"the answer of policy {self._name} on {frame}", allowed, answer)
        raise ValueError(message) if _is_whole(answer) else TypeError(message)


def policy_of(gateway: Gateway) -> OwnPolicy | str | None:
    return OwnPolicy(gateway.policy) if callable(gateway.policy) else gateway.policy


def _is_whole(answer: object) -> bool:
    return isinstance(answer, int | np.integer) and not isinstance(answer, bool)


@lru_cache(maxsize=64)
def _compiled_entry(policy: Any) -> Any:
    """The entry in machine code, or None if the policy would change the pool's records or gives no whole number."""
    seen = numba.from_dtype(SEEN)
    read_only = numba.types.Array(seen, 1, "C", readonly=True)
    as_read_only = numba.njit(read_only(seen[::1]))(lambda records: records)
    signature = numba.void(numba.types.CPointer(seen), numba.int64, numba.types.CPointer(numba.int64))

    def entry(pointer: Any, held_count: int, answer: Any) -> None:
        records = as_read_only(numba.carray(pointer, held_count + 1))
        try:
            answer[0] = policy(records[0], records[1:])
        except Exception:
            answer[0] = UNANSWERED

    try:
        policy.compile((seen, read_only))
        answer_type = policy.overloads[seen, read_only].signature.return_type
        if isinstance(answer_type, numba.types.Integer):
            return numba.cfunc(signature)(entry)
    except Exception:
        checks.warn(
            f"policy {policy.__name__!r} does not compile for read-only records, so it is called from Python, which "
            "is slower. Leave out explicit signatures, and do not change its arguments in place"
        )
    return None


def _call_entry(_: Any, address: Any, records: Any, held: Any, answer: Any) -> Any:
    """Call the entry at an address, with pointers to the two arrays."""

    def write_code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address_value, records_value, held_value, answer_value = args
        records_pointer = context.make_array(records)(context, builder, records_value).data
        answer_pointer = context.make_array(answer)(context, builder, answer_value).data
        entry_type = ir.FunctionType(ir.VoidType(), [records_pointer.type, ir.IntType(64), answer_pointer.type])
        entry = builder.inttoptr(address_value, entry_type.as_pointer())
        builder.call(entry, [records_pointer, held_value, answer_pointer])

    return numba.void(numba.int64, records, numba.int64, answer), write_code


call_entry: Callable[[int, Array, int, Array], None] = intrinsic(_call_entry)
