"""The misfit as a function of PyTorch tensors. Nothing else in the package imports this module, or PyTorch."""

from collections.abc import Callable, Mapping
from typing import Any

from fwi_cli.api import objective
from fwi_cli.errors import InputError
from fwi_cli.experiment.experiment import Experiment

try:
    import torch
except ImportError as error:
    raise ImportError(
        'fwi_cli.torch needs PyTorch. In the folder that fwi-cli came from, run: pip install ".[torch]"'
    ) from error

__all__ = ["misfit"]


class _Misfit(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, function: Any, names: list[str], *tensors: torch.Tensor) -> torch.Tensor:
        value, gradient = function(dict(zip(names, tensors, strict=True)))
        wanted = [name for name, needed in zip(names, ctx.needs_input_grad[2:], strict=True) if needed]
        if held := [name for name in wanted if name not in gradient]:
            raise InputError(
                f"{held[0]} needs a gradient, but this stage does not invert for it\n"
                "  Give it a start in [model.initial], or detach its tensor."
            )
        ctx.gradients = [
            torch.as_tensor(gradient[name]).to(tensor) if name in wanted else None
            for name, tensor in zip(names, tensors, strict=True)
        ]
        return next((each for each in tensors if each.is_floating_point()), torch.zeros(0)).new_tensor(value)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, by_value: torch.Tensor) -> tuple[Any, ...]:
        return None, None, *(None if each is None else by_value.to(each) * each for each in ctx.gradients)


def misfit(
    experiment: Experiment, stage: int = 0, workers: int | None = None
) -> Callable[[Mapping[str, torch.Tensor]], torch.Tensor]:
    """`fwi_cli.objective`, as a function from `{"vp": tensor}` to a loss whose `backward` works."""
    function = objective(experiment, stage, workers)

    def loss(model: Mapping[str, torch.Tensor]) -> torch.Tensor:
        if not isinstance(model, Mapping):
            raise InputError(f'the model is a {type(model).__name__}\n  Give a dictionary, such as {{"vp": tensor}}.')
        return _Misfit.apply(function, list(model), *map(torch.as_tensor, model.values()))

    return loss
