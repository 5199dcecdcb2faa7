"""The old home of `Interrupts`."""

from acquire.measuring.endings import Interrupts as Interrupts
