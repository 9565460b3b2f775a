"""Attach a result computed in NumPy to PyTorch's graph. Imported only on demand."""

from typing import Any

import torch


class TorchLink(torch.autograd.Function):
    """A ready value whose first derivatives come from a NumPy function."""

    @staticmethod
    def forward(
        ctx: Any, refusal: str, value: Any, gradients: Any, *arguments: Any
    ) -> Any:
        ctx.refusal, ctx.gradients = refusal, gradients
        ctx.save_for_backward(*(a if torch.is_tensor(a) else None for a in arguments))
        return value.clone()

    @staticmethod
    def backward(ctx: Any, cotangent: Any) -> tuple[Any, ...]:
        arguments = ctx.saved_tensors
        linked = [
            _FinalGradient.apply(
                ctx.refusal,
                torch.as_tensor(gradient, device=argument.device),
                cotangent,
                *arguments,
            )
            if argument is not None and argument.requires_grad
            else None
            for gradient, argument in zip(
                ctx.gradients(cotangent), arguments, strict=True
            )
        ]
        return (None, None, None, *linked)


class _FinalGradient(torch.autograd.Function):
    """A gradient that raises when differentiated, instead of passing as constant."""

    @staticmethod
    def forward(ctx: Any, refusal: str, gradient: Any, *dependencies: Any) -> Any:
        ctx.refusal = refusal
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, cotangent: Any) -> None:
        raise NotImplementedError(ctx.refusal)
