#!/bin/bash
# The distributed tests again, on the built wheel, under the MPI that .venv does not have.

source "$(dirname "$0")/common.sh"

if has_mpich_wheel .venv && has_mpich_wheel "$WHEEL_ENV"; then
    say "Skipping the tests under a second MPI: this machine has none"
    exit 0
fi

say "The distributed tests, under the other MPI"
cd tests || exit # from the top, Python would find the checkout instead of the wheel
if [[ -n ${FULL:-} ]]; then
    exec "$WHEEL_ENV/bin/pytest" parallel fft/test_transpose.py finder/test_{ranks,faults,long_runs}.py \
        pipeline/test_checkpoints.py batch doctor cluster/test_{hosts,slurm}.py
fi
# Those in which the MPI matters most. FULL=1 runs them all, which takes several minutes more.
"$WHEEL_ENV/bin/pytest" parallel/test_parallel.py parallel/test_launcher.py "fft/test_transpose.py::test_the_same_bits_in_any_batches[2]" \
    "fft/test_transpose.py::test_the_same_bits_through_shared_buffers[2]" \
    "finder/test_ranks.py::test_any_number_of_ranks[3]" finder/test_ranks.py::test_permuted_sub_communicator \
    batch/test_batch.py::test_any_groups_give_the_same_bits_and_take_mocks_as_they_fall_free \
    pipeline/test_checkpoints.py::test_a_signal_stops_the_command \
    finder/test_faults.py::test_bad_input_on_one_rank_is_one_message parallel/test_uncaught.py cluster/test_hosts.py \
    cluster/test_slurm.py::test_{box,requeue,serial_runs_and_mpiexec_inside_an_allocation}
