PYTHON ?= python3

.PHONY: run test lint lowest

run test lint lowest:
	$(PYTHON) make.py $@ $(ARGS)
