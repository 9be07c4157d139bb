"""A signal stops the work at once, unless that would leave an output published and its path unprinted."""

import signal
from dataclasses import dataclass

from satcli.runtime import supervisor

# Publishing is a few renames and perhaps a plot. This ends the wait for a blocked pipe or a worker that hangs.
GRACE_S = 20


class Stopped(BaseException):
    """A signal asked the run to end. As an exception, it lets unfinished files be removed."""


@dataclass
class _Signals:
    received: int = 0
    is_held: bool = False

    def checkpoint(self) -> None:
        # Python drops an exception that is raised inside a finaliser, so the handler's may have been lost.
        if self.received and not self.is_held:
            raise Stopped(self.received)

    def commit(self) -> None:
        self.checkpoint()
        self.is_held = True


_state = _Signals()


def _end_of_grace(*_: object) -> None:
    raise Stopped(_state.received)


def _on_signal(number: int, _: object) -> None:
    if _state.received:  # timeout(1) and systemd signal twice, and the second must not cut the tidying short
        return
    _state.received = number
    _state.checkpoint()
    signal.signal(signal.SIGALRM, _end_of_grace)
    signal.alarm(GRACE_S)


def stop_on_signals() -> None:
    """Raise Stopped on an interrupt, a termination or a hang-up, unless the signal is being ignored.

    Once an output begins to be published, the signal waits for ``release``.
    """
    supervisor.set(_state)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _on_signal)


def hold() -> None:
    """Make a signal wait for ``release``, for ``GRACE_S`` at most. Meanwhile ``received`` tells of it."""
    _state.commit()


def received() -> bool:
    """Tell whether a signal has asked the run to end."""
    return bool(_state.received)


def release() -> None:
    """Let signals act again, and raise Stopped if one is waiting."""
    _state.is_held = False
    if _state.received:
        signal.alarm(0)
        raise Stopped(_state.received)
