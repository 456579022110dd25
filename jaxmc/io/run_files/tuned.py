"""What each `AutoHMC` of a kernel has learned, as the group `tuned` of a run file."""

import numpy as np

from jaxmc.engine.records import Arrays
from jaxmc.io.run_files import leaves
from jaxmc.mcmc import Kernel
from jaxmc.mcmc.auto.kernel import Knowledge, knowing, knowledge_of, self_tuning_parts


def as_group(kernel: Kernel) -> Arrays:
    group: Arrays = {}
    for k, part in enumerate(self_tuning_parts(kernel)):
        learned, leapfrogs, memory = knowledge_of(part)
        group |= leaves.of_tree(learned, f"learned{k}") | leaves.of_tree(memory, f"memory{k}")
        group[f"leapfrogs{k}"] = np.array(leapfrogs * (memory is None))
    return group


def with_group(kernel: Kernel, group: Arrays) -> Kernel:
    """No leapfrogs stand for a part that has not done learning."""
    each = []
    for k, part in enumerate(self_tuning_parts(kernel)):
        learned = leaves.refilled({}, group, f"learned{k}", knowledge_of(part).learned)
        memory = {
            name.partition(".")[2]: x for name, x in leaves.under(f"memory{k}", group).items()
        }
        leapfrogs = int(group[f"leapfrogs{k}"])
        each.append(Knowledge(learned, leapfrogs or 1, None if leapfrogs else memory))
    return knowing(kernel, each)
