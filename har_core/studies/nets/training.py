"""The training loop and batched inference, for any module and loss function."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from har_core._utils.validation import (
    make_parameter_error,
    validate_choice,
    validate_integer,
    validate_positive,
)
from har_core.errors import InputError
from har_core.studies.nets.inputs import DTYPES

import torch
from torch import Tensor, nn

type Arrays = Sequence[NDArray[Any]]
type LossFunction = Callable[..., Tensor]

_INFERENCE_BATCH_SIZE = 128
_MMAP_THRESHOLD_BYTES = 31 * 2**20


@dataclass(kw_only=True, eq=False, repr=False)
class Training:
    """Training settings. Every network estimator takes them as keyword arguments.

    Parameters
    ----------
    epochs, batch_size
        Maximum number of epochs, and rows per batch.
    optimiser, momentum
        ``"adam"`` or ``"sgd"``, and the momentum of SGD.
    learning_rate, drop_every
        The initial rate, and the epochs between its tenfold drops. ``None`` keeps it constant.
    weight_decay
        L2 penalty: this multiple of each weight is added to its gradient. Biases and normalisation
        parameters are exempt. Keras's default is 0, and MATLAB's 1e-4.
    patience
        Early stopping: epochs without a lower validation loss. ``None`` disables it.
    seed
        Seeds initial weights, batches and dropout.
    device
        A PyTorch device, such as ``"cuda"``.
    dtype
        ``"float32"`` or ``"float64"``, for inputs, weights and arithmetic. Training amplifies
        rounding errors, so a seed reproduces a float32 run only on the same kind of CPU. A short
        float64 run is reproducible on any CPU, and slower.
    mixed_precision
        Train a float32 network with bfloat16 products if the device supports them natively, which
        is two or three times faster. Weights, losses and predictions stay float32.
    min_batch
        A last batch with fewer rows is merged with the previous one. Batch normalisation needs
        two, and at a high learning rate one step on a few rows can undo an epoch.
    """

    epochs: int = 100
    batch_size: int = 128
    optimiser: str = "adam"
    learning_rate: float = 1e-3
    momentum: float = 0.9
    weight_decay: float = 0.0
    drop_every: int | None = None
    patience: int | None = 10
    seed: int = 0
    device: str = "cpu"
    dtype: str = "float32"
    mixed_precision: bool = False
    min_batch: int = 2


@dataclass
class _Checkpoint:
    """The weights of the epoch with the lowest validation loss so far."""

    loss: float = np.inf
    epoch: int = 0
    weights: dict[str, Tensor] = field(default_factory=dict)

    def update(self, module: nn.Module, loss: float, epoch: int) -> None:
        if loss < self.loss:
            self.loss, self.epoch = loss, epoch
            self.weights = {name: value.clone() for name, value in module.state_dict().items()}


@contextmanager
def use_seed_and_dtype(settings: Training) -> Iterator[None]:
    """Seed PyTorch, set its default dtype and use one thread; restore all three on exit.

    Create modules inside this context. Casting a float32 module is not equivalent, because
    PyTorch's float32 random kernels round differently on each instruction set.
    """
    validate_choice("dtype", settings.dtype, DTYPES)
    previous_dtype = torch.get_default_dtype()
    with _use_one_thread(), torch.random.fork_rng(devices=range(torch.cuda.device_count())):
        torch.manual_seed(settings.seed)
        torch.set_default_dtype(getattr(torch, settings.dtype))
        try:
            yield
        finally:
            torch.set_default_dtype(previous_dtype)


def use_mixed_precision(settings: Training) -> AbstractContextManager[Any]:
    """Return the autocast context that ``settings`` select. Do not update weights inside it."""
    device_type = _get_device(settings.device).type
    if settings.mixed_precision and settings.dtype == "float32" and _has_bfloat16(device_type):
        return torch.autocast(device_type, torch.bfloat16)
    return nullcontext()


def train_module(
    module: nn.Module,
    loss_function: LossFunction,
    data: Arrays,
    settings: Training,
    *,
    validation: Arrays | None = None,
    balance_by: NDArray[Any] | None = None,
    after_epoch: Callable[[int], bool | None] | None = None,
) -> pd.DataFrame:
    """Train ``module`` in place, and return each epoch's learning rate and mean losses.

    ``loss_function(module, *batch)`` receives the same rows of each array in ``data``, as tensors,
    and returns their mean loss. With ``validation``, the weights of the best epoch are restored.
    With ``balance_by``, a class for each row, every epoch oversamples the minority classes.
    Training stops if ``after_epoch(epoch)`` returns true.
    """
    _validate_settings(settings)
    module.to(_get_device(settings.device), getattr(torch, settings.dtype))
    optimiser = _make_optimiser(module, settings)
    rng = np.random.default_rng(settings.seed)
    history, best = [], _Checkpoint()

    def compute_loss(*arguments: Any) -> Tensor:
        with use_mixed_precision(settings):
            return loss_function(*arguments)

    with use_seed_and_dtype(settings), _flush_denormals():
        _raise_mmap_threshold()
        for epoch in range(1, settings.epochs + 1):
            learning_rate = _set_learning_rate(optimiser, settings, epoch)
            rows = np.arange(len(data[0])) if balance_by is None else _balance_rows(balance_by, rng)
            rows = rng.permutation(rows)
            batches = _iter_batches(module, data, rows, settings.batch_size, settings.min_batch)
            training_loss = _run_epoch(module, compute_loss, batches, optimiser)
            validation_loss = np.nan
            if validation is not None:
                validation_loss = _compute_mean_loss(module, compute_loss, validation)
                best.update(module, validation_loss, epoch)
            history.append((epoch, learning_rate, training_loss, validation_loss))
            has_plateaued = best.weights and epoch - best.epoch >= (settings.patience or np.inf)
            if (after_epoch and after_epoch(epoch)) or has_plateaued:
                break
    if best.weights:
        module.load_state_dict(best.weights)
    module.eval()
    columns = ["epoch", "learning_rate", "training_loss", "validation_loss"]
    return pd.DataFrame(history, columns=columns).set_index("epoch")


def run_in_batches(
    module: nn.Module, X: NDArray[Any], submodule: nn.Module | None = None
) -> NDArray[Any]:
    """Return the output of ``module`` or ``submodule`` in evaluation mode, without gradients.

    The device and dtype are those of ``module``, since a submodule may have no parameters.
    """
    module.eval()
    forward = module if submodule is None else submodule
    with _use_one_thread(), torch.no_grad():
        batches = _iter_batches(module, [X], np.arange(len(X)), _INFERENCE_BATCH_SIZE)
        return np.concatenate([forward(x).cpu().numpy() for (x,) in batches])


def export_weights(module: nn.Module) -> dict[str, NDArray[Any]]:
    """Return the state dict as NumPy arrays, which load without a GPU and hash by value."""
    return {name: value.cpu().numpy().copy() for name, value in module.state_dict().items()}


def load_weights(module: nn.Module, weights: Mapping[str, NDArray[Any]]) -> None:
    """Load the result of :func:`export_weights` into ``module``."""
    module.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})


def summarise_networks(networks: Mapping[str, Any]) -> pd.DataFrame:
    """Tabulate the parameter count and final training loss of fitted estimators, for the audit.

    Accuracy on a few windows can survive a change to a layer; these do not. The audit's tolerance
    is absolute, so the loss is multiplied by 1,000. Only a float64 loss is that reproducible.
    """
    columns = {
        "parameter_count": [network.parameter_count_ for network in networks.values()],
        "loss_x1000": [1000 * network.loss_ for network in networks.values()],
    }
    return pd.DataFrame(columns, index=list(networks))


@contextmanager
def _use_one_thread() -> Iterator[None]:
    """Small networks gain nothing from more threads, and are much slower on shared cores."""
    thread_count = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(thread_count)


@contextmanager
def _flush_denormals() -> Iterator[None]:
    """Flush denormals to zero. Vanishing gradients reach them, and some CPUs are slow on them."""
    was_flushing = bool(torch.tensor(1e-30, dtype=torch.float32) * 1e-10 == 0)
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(was_flushing)


def _raise_mmap_threshold() -> None:
    """Allocate and free one large block, after which glibc reuses each batch's memory."""
    np.empty(_MMAP_THRESHOLD_BYTES, np.uint8)


def _validate_settings(settings: Training) -> None:
    validate_choice("optimiser", settings.optimiser, ("adam", "sgd"))
    validate_choice("dtype", settings.dtype, DTYPES)
    validate_positive("learning_rate", settings.learning_rate)
    if not settings.weight_decay >= 0:
        raise make_parameter_error("weight_decay", "at least 0", settings.weight_decay)
    for name in ("epochs", "batch_size", "min_batch"):
        validate_integer(name, getattr(settings, name), minimum=1)
    for name in ("drop_every", "patience"):
        if (value := getattr(settings, name)) is not None:
            validate_integer(name, value, minimum=1)


def _get_device(name: str) -> torch.device:
    try:
        return torch.empty(0, device=name).device
    except (AssertionError, ImportError, RuntimeError) as error:
        constraint = "an available PyTorch device, such as 'cpu'"
        raise make_parameter_error("device", constraint, name) from error


@cache
def _has_bfloat16(device_type: str) -> bool:
    """Return whether bfloat16 is native. Emulating it is far slower than float32."""
    if device_type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    capabilities = torch.cpu.get_capabilities()
    return device_type == "cpu" and any(map(capabilities.get, ("avx512_bf16", "amx_bf16")))


def _make_optimiser(module: nn.Module, settings: Training) -> torch.optim.Optimizer:
    parameters = [parameter for parameter in module.parameters() if parameter.requires_grad]
    groups: list[dict[str, Any]] = [{"params": parameters}]
    if settings.weight_decay:
        decayed = [parameter for parameter in parameters if parameter.ndim > 1]
        exempt = [parameter for parameter in parameters if parameter.ndim <= 1]
        groups = [{"params": decayed, "weight_decay": settings.weight_decay}, {"params": exempt}]
    if settings.optimiser == "sgd":
        return torch.optim.SGD(groups, settings.learning_rate, settings.momentum, foreach=True)
    fused = parameters[0].device.type in ("cpu", "cuda")
    return torch.optim.Adam(groups, settings.learning_rate, fused=fused)


def _set_learning_rate(optimiser: torch.optim.Optimizer, settings: Training, epoch: int) -> float:
    drop_count = (epoch - 1) // settings.drop_every if settings.drop_every else 0
    learning_rate = settings.learning_rate * 0.1**drop_count
    for group in optimiser.param_groups:
        group["lr"] = learning_rate
    return learning_rate


def _balance_rows(classes: NDArray[Any], rng: np.random.Generator) -> NDArray[np.intp]:
    """Return every row once, plus random repeats that bring each class to the largest size."""
    class_rows = [np.flatnonzero(classes == name) for name in np.unique(classes)]
    max_size = max(map(len, class_rows))
    repeats = [rng.choice(rows, max_size - len(rows)) for rows in class_rows]
    return np.concatenate(class_rows + repeats)


def _iter_batches(
    module: nn.Module, data: Arrays, rows: NDArray[Any], batch_size: int, min_batch: int = 2
) -> Iterator[list[Tensor]]:
    """Yield batches on ``module``'s device, with floating-point arrays cast to its dtype."""
    parameter = next(module.parameters())
    for batch_rows in np.split(rows, range(batch_size, len(rows) - min_batch + 1, batch_size)):
        batch = (torch.from_numpy(array[batch_rows]) for array in data)
        yield [x.to(parameter) if x.is_floating_point() else x.to(parameter.device) for x in batch]


def _run_epoch(
    module: nn.Module,
    loss_function: LossFunction,
    batches: Iterator[list[Tensor]],
    optimiser: torch.optim.Optimizer,
) -> float:
    module.train()
    total_loss, row_count = 0.0, 0
    for batch in batches:
        optimiser.zero_grad()
        loss = loss_function(module, *batch)
        loss.backward()
        optimiser.step()
        total_loss += loss.item() * len(batch[0])
        row_count += len(batch[0])
    if not np.isfinite(total_loss):
        raise InputError(
            f"Training diverged (loss {total_loss}). Lower learning_rate, or scale the input.",
            code="training_diverged",
        )
    return total_loss / row_count


def _compute_mean_loss(module: nn.Module, loss_function: LossFunction, data: Arrays) -> float:
    module.eval()
    row_count = len(data[0])
    with torch.no_grad():
        batches = _iter_batches(module, data, np.arange(row_count), _INFERENCE_BATCH_SIZE)
        total_loss = sum(loss_function(module, *batch).item() * len(batch[0]) for batch in batches)
    return total_loss / row_count
