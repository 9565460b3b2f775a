"""Carry arrays and first derivatives between the backends and float64 NumPy."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import geomstats.backend as gs
import numpy as np
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import getval, isbox

from geomstats_covpath.numerics.linalg import EPS, Array, unbroadcast

# Maps the gradient in the result to the gradient in each argument.
Pullback = Callable[[Array], Sequence[Array]]

FLOAT64 = np.dtype(np.float64)


def is_tensor(value: Any) -> bool:
    """Tell whether `value` is a PyTorch tensor, without importing PyTorch."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.Tensor)


def is_traced(value: Any) -> bool:
    """Tell whether autograd or PyTorch is recording derivatives of `value`."""
    if type(value) is np.ndarray:
        return False
    if isinstance(value, (list, tuple)):
        return any(map(is_traced, value))
    if is_tensor(value):
        return value.requires_grad and sys.modules["torch"].is_grad_enabled()
    return isbox(value)


def to_numpy(value: Any) -> Array:
    """Return the values of any backend's array, or of nested lists, as they are."""
    if is_tensor(value):
        if value.is_floating_point() and value.element_size() < 4:
            value = value.float()  # NumPy has no bfloat16
        return value.detach().cpu().numpy()
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, value.data)
    return np.asarray(getval(value))


def rounding_of(value: Any, array: Array) -> float:
    """Return the rounding unit of the type of `value`, whose numbers are `array`."""
    if array.dtype.kind != "f":
        return EPS
    if is_tensor(value):
        return sys.modules["torch"].finfo(value.dtype).eps
    return max(EPS, float(np.finfo(array.dtype).eps))


def _is_narrow(dtype: Any) -> bool:
    """Tell whether this is float32 or a half precision, of NumPy or PyTorch."""
    floating = getattr(dtype, "is_floating_point", getattr(dtype, "kind", "") == "f")
    return floating and getattr(dtype, "itemsize", 8) <= 4


def are_plain(values: Sequence[Any]) -> bool:
    """Tell whether all are NumPy arrays of float64, which need no conversion."""
    for value in values:  # noqa: SIM110  # all() would triple the time
        if type(value) is not np.ndarray or value.dtype is not FLOAT64:
            return False
    return True


@dataclass(frozen=True)
class ArrayKind:
    """The kind of array that a caller passed, and so expects back."""

    single_precision: bool = False
    torch_device: str | None = None

    @classmethod
    def of(cls, *values: Any) -> "ArrayKind":
        """Follow the arguments; for plain lists, follow geomstats' backend."""
        arrays = [value for value in values if hasattr(value, "dtype")]
        single = bool(arrays) and all(_is_narrow(array.dtype) for array in arrays)
        for array in arrays:
            if is_tensor(array):
                return cls(single, str(array.device))
        return cls(single, "cpu" if not arrays and "torch" in gs.__name__ else None)

    def convert(self, result: Any) -> Any:
        """Return a NumPy result as this kind of array."""
        result = np.asarray(result)
        if self.single_precision and result.dtype.kind == "f":
            result = _narrow(result)
        if self.torch_device is None:
            return result[()] if result.ndim == 0 else result
        import torch

        return torch.tensor(result.copy(), device=self.torch_device)


def _narrow(result: Array) -> Array:
    """Return float32, unless its range cannot hold the result (as with MEG units)."""
    sizes = np.abs(result[np.isfinite(result) & (result != 0)])
    limits = np.finfo(np.float32)
    if sizes.size and not limits.tiny / limits.eps < sizes.max() < float(limits.max):
        return result
    return result.astype(np.float32)


def deliver(
    name: str, result: Array, arguments: Sequence[Any], pullback: Pullback | None = None
) -> Any:
    """Return `result` in the arguments' backend, linked to them for differentiation.

    Without a `pullback`, asking for a derivative raises instead of giving zero.
    """
    if arguments and are_plain(arguments):
        return result if np.ndim(result) else np.asarray(result)[()]
    value = ArrayKind.of(*arguments).convert(result)
    if not is_traced(arguments):
        return value
    if any(isinstance(a, list | tuple) and is_traced(a) for a in arguments):
        raise TypeError(
            f"{name} cannot differentiate through a list of arrays. Stack them first."
        )
    originals = [to_numpy(argument) for argument in arguments]

    def gradients(cotangent: Any) -> list[Array]:
        if pullback is None:
            raise NotImplementedError(
                f"{name} has no derivative here. Those of inner_product, exp, log, "
                "squared_dist and dist are implemented."
            )
        pulled = pullback(to_numpy(cotangent).astype(np.float64))
        return [
            unbroadcast(gradient, original.shape).astype(np.result_type(original, 1.0))
            for gradient, original in zip(pulled, originals, strict=True)
        ]

    refusal = (
        f"Second and higher derivatives of {name} are not implemented. Take finite "
        "differences of its gradient instead."
    )
    if is_tensor(value):
        from geomstats_covpath.geometry._boundary.torch_link import TorchLink

        return TorchLink.apply(refusal, value, gradients, *arguments)
    return _autograd_link(refusal, value, gradients, *arguments)


@primitive
def _autograd_link(refusal: str, value: Any, gradients: Any, *arguments: Any) -> Any:
    return value


@primitive
def _autograd_gradient(refusal: str, gradient: Array, *dependencies: Any) -> Array:
    """Mark a gradient as depending on traced values, so that tracing it raises."""
    return gradient


def _link_vjp(argnums: Any, _: Any, args: Any, __: Any) -> Callable[[Any], Any]:
    refusal, _, gradients, *arguments = args

    def vjp(cotangent: Any) -> tuple[Any, ...]:
        pulled = gradients(cotangent)
        return tuple(
            _autograd_gradient(refusal, pulled[position - 3], cotangent, *arguments)
            for position in argnums
        )

    return vjp


def _refuse_vjp(_: Any, __: Any, args: Any, ___: Any) -> Callable[[Any], Any]:
    def vjp(_: Any) -> None:
        raise NotImplementedError(args[0])

    return vjp


defvjp_argnums(_autograd_link, _link_vjp)
defvjp_argnums(_autograd_gradient, _refuse_vjp)
