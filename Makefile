PYTHON ?= python3

.PHONY: run test lint docs lowest

run test lint docs lowest:
	$(PYTHON) make.py $@ $(ARGS)
