"""What a community can aim for, one objective to a file, named as `coordinator.objective` is."""

import pkgutil


def names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if module.name != "objective"]
