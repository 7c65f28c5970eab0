"""What every trial solution for one unknown offers."""

from abc import ABC, abstractmethod

from torch import Tensor, nn

from anf.arrays import Array
from anf.forms.closed_form import ClosedForm


class Form(nn.Module, ABC):
    @property
    def takes_arrays(self) -> bool:
        """Whether it may also be called on a NumPy array, which is quicker."""
        return False

    @property
    @abstractmethod
    def interval(self) -> tuple[float, float]:
        """Where the form is defined."""

    @abstractmethod
    def derivative(self, x: Tensor, order: int) -> Tensor:
        """One derivative at the points of a flat tensor."""

    @abstractmethod
    def panels(self) -> Array:
        """Edges of intervals on each of which the form is smooth and varies little."""

    @abstractmethod
    def closed_form(self) -> ClosedForm:
        """The same function as a plain formula."""

    def forward(self, x: Tensor, derivative: int = 0) -> Tensor:
        return self.derivative(x.reshape(-1), derivative).reshape(x.shape)
