"""What tx, chan and rx each supply to the runtime."""

from abc import ABC, abstractmethod
from typing import Any

from ..fileplan import FilePlan
from ..telemetry import Message


class Job(ABC):
    """The runtime calls the first five methods in this order on the main thread, and the rest from any thread."""

    @abstractmethod
    def declare_files(self, plan: FilePlan) -> None:
        """Name all that the run will read, write or bind."""

    @abstractmethod
    def open(self) -> None:
        """Open the input and the outputs. No file may be changed before `work`, since the run may yet be refused."""

    @abstractmethod
    def load(self) -> None:
        """Import and compile the signal path, so that samples do not queue up meanwhile."""

    @abstractmethod
    def work(self) -> None:
        """Run until the input ends or the daemon is stopped."""

    def judge(self) -> None:  # noqa: B027
        """Raise JobError if the job, now over, has failed."""

    @abstractmethod
    def figures(self) -> dict[str, Any]:
        """The keys of a status or the summary. It must work at any moment, even before `open`."""

    @abstractmethod
    def describe(self, figures: dict[str, Any]) -> str:
        """The figures in words."""

    def view(self) -> dict[str, Any]:
        """What telemetry adds to the figures."""
        return {}

    def obey(self, request: Message) -> None:
        """Carry out a control request, or raise ValueError with the reason."""
        raise ValueError("this daemon takes no commands")
