"""How ranks are started."""

import os
import shlex
import shutil

import optional

DEFAULT = "mpirun -n {}"


def cores() -> int:
    return len(os.sched_getaffinity(0))


def command(launcher: str, ranks: int, threads: int = 1) -> list[str]:
    """The words before a program. Not every launcher hands the environment on, but all run env."""
    words = shlex.split(launcher.replace("{threads}", str(threads)).replace("{}", str(ranks)))
    settings = []
    if launcher == DEFAULT:
        # Open MPI binds a rank to one core, and refuses more ranks than cores. Others ignore these.
        settings += ["OMPI_MCA_hwloc_base_binding_policy=none"] * (threads > 1)
        if ranks * threads > cores():
            settings += [
                "OMPI_MCA_rmaps_base_oversubscribe=1",
                "PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe",
                "OMPI_MCA_mpi_yield_when_idle=1",
            ]
    return ["env"] * bool(settings) + settings + words + ["env", f"OMP_NUM_THREADS={threads}"]


def is_there(launcher: str) -> bool:
    program = shlex.split(launcher)[0]
    if shutil.which(program) is None:
        optional.skip("what needs ranks", f"there is no {program}; --launcher names another")
    return shutil.which(program) is not None
