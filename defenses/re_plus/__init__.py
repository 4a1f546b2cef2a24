"""re_plus, our own defense. docs/defenses.md gives the method and where it fails."""

from .defense import ReverseEngineeringPlus

__all__ = ["ReverseEngineeringPlus"]
