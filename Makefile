PYTHON ?= python3
BIN := .venv/bin
LINKS := previsa/flows previsa/tasks previsa/models
PROJECT = -c constraints.txt -e '.$(if $(filter-out base,$*),[$*])'

.PHONY: demo test lint bench links

demo: .venv/base.stamp
	$(BIN)/previsa demo

# Compiling first spares the dozens of processes that the tests start. In the order of the files, the long
# integration tests come first, so that both workers end together.
test: .venv/dev.stamp
	bash .ci/system-packages
	$(BIN)/python -m compileall -q previsa flows tasks models
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p previsa
	$(BIN)/lint-imports

bench: .venv/bench.stamp
	$(BIN)/python -m benchmarks.accuracy $(if $(DATA),--data $(DATA))
	$(BIN)/python -m benchmarks.speed $(if $(DATA),--data $(DATA))
	$(BIN)/python -m benchmarks.scale $(if $(DATA),--data $(DATA))
	$(BIN)/python -m benchmarks.classic_models
ifdef DATA
	$(BIN)/python -m benchmarks.retail --data $(DATA) --peer
	$(BIN)/python -m benchmarks.life_cycles --data $(DATA) --sample 2000
	$(BIN)/python -m benchmarks.totals --data $(DATA) tourism_large
	$(BIN)/python -m benchmarks.vn2 --data $(DATA)
endif

# mypy and editors cannot follow setuptools' package-dir mapping.
links: $(LINKS)
$(LINKS):
	ln -sfn ../$(notdir $@) $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

# uv is several times faster, but does not read pip's settings: behind a mirror, pip takes over.
# Bytecode is compiled now, to spare every start.
.venv/%.stamp: pyproject.toml constraints.txt | $(BIN)/python $(LINKS)
	@echo "Installing into .venv (a minute or two the first time)"
	@test -x $(BIN)/uv || $(BIN)/pip install -q uv
	$(BIN)/uv pip install -q --compile-bytecode -p $(BIN)/python $(PROJECT) || $(BIN)/pip install -q $(PROJECT)
	@touch $@
