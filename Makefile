# Each target sets up what it needs.
PYTHON ?= python3
VENV ?= .venv
CLUSTER_VENV ?= .venv-cluster
BIN = $(abspath $(VENV))/bin
export OPENBLAS_NUM_THREADS = 1
# Every rank would compile numba's and scipy's sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow lint test-cluster cluster-setup benchmark paper

run: $(VENV)/.run
	$(BIN)/mpirun -n 2 $(BIN)/hpcesr run hpcesr/examples/ring16.toml -o out/ring16.h5 --overwrite
	$(BIN)/hpcesr plot out/ring16.h5 -o out/ring16.png

# Under mpirun, `-m mpi4py` and -x end every rank when one fails.
# More ranks than cores are slow, so they take a part of the tests.
MPI_TESTS = $(BIN)/python -m mpi4py -m pytest -q -x --with-mpi tests/engine/test_amplitudes.py tests/parallel/test_ranks.py tests/methods/torque/test_torque.py tests/storage tests/parallel/test_task_queue.py tests/job/test_short_pieces.py tests/methods/ed/test_adaptive.py tests/methods/ed/test_resumed_powders.py tests/methods/test_spectrometer.py tests/methods/lanczos tests/test_compute.py tests/methods/torque/test_parts.py -m mpi
test: $(VENV)/.test
	$(BIN)/pytest -q --with-mpi -n 2
	$(BIN)/mpirun -n 2 $(MPI_TESTS) -k "any_spins or test_torque or test_ranks.py or swaps or task_queue or checksum or (test_nfs and not again) or short_messages"

test-slow: $(VENV)/.test
	$(BIN)/pytest -q --with-mpi -n 2 -m slow
	$(BIN)/mpirun -n 2 $(MPI_TESTS) -k "short_pieces or stepping4 or refinement or (every_stop and binned) or lowest_levels or test_lanczos or test_nfs or (test_compute and not smooth) or before_the_partners"
	$(BIN)/mpirun -n 3 $(MPI_TESTS) -k "any_spins or format_1 or traffic or swaps or checksum or (stepping3 and general) or test_quota or dirty or ed_stops or (every_stop and lowest) or carried or (resumes and not wk) or (grouping and settings2) or (thermal and 0.05) or (test_lanczos and not more1)"
	$(BIN)/mpirun -n 4 $(MPI_TESTS) -k "any_spins or traffic or test_torque or swaps or task_queue"
	$(BIN)/mpirun -n 8 $(MPI_TESTS) -k "(stepping3 and xxz) or (matvec and general) or traffic"

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

cluster-setup: $(CLUSTER_VENV)/.ready

test-cluster: $(VENV)/.test cluster-setup
	tests/cluster/run.sh $(abspath $(CLUSTER_VENV)) $(abspath $(VENV))

benchmark: $(VENV)/.benchmark
	PATH=$(BIN):$$PATH python benchmarks/run.py

paper: $(VENV)/.run
	$(BIN)/mpirun -n 2 $(BIN)/python paper/reproduce.py

$(VENV)/.run: EXTRAS = mpich
$(VENV)/.test: EXTRAS = mpich,bruker,test,lint
$(VENV)/.benchmark: EXTRAS = mpich,benchmark
$(VENV)/.run $(VENV)/.test $(VENV)/.benchmark: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e ".[$(EXTRAS)]"
	touch $@

$(CLUSTER_VENV)/.ready: pyproject.toml tests/cluster/install.sh
	tests/cluster/install.sh $(PYTHON) $(CLUSTER_VENV)
	touch $@
