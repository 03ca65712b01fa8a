"""The community's objectives. Each file's name is a value of `coordinator.objective`."""

import pkgutil


def names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if module.name != "objective"]
