# Each target installs the Debian packages that it lacks.

TARGET := $(or $(CARGO_TARGET_DIR),target)
APP    := $(TARGET)/fastdds-app
LINT   := $(TARGET)/lint
TSNKIT := $(TARGET)/tsnkit

BUILD_PACKAGES := g++ cmake pkg-config libclang-dev libpcre2-dev libz3-dev
DEMO_PACKAGES  := $(BUILD_PACKAGES) libfastrtps-dev
TEST_PACKAGES  := $(DEMO_PACKAGES) clang-tidy iproute2 libyang2-tools python3-ncclient python3-venv \
                  shellcheck tshark

PYTHON_FILES := $(wildcard */tests/*.py)
SCRIPTS      := .ci/run deploy/install-packages

.PHONY: release demo test build lint bench-loop bench-planner bench-packages demo-packages test-packages
.NOTPARALLEL:

release:
	@deploy/install-packages $(BUILD_PACKAGES)
	cargo build --locked --release --workspace

demo: demo-packages $(APP) release
	@$(TARGET)/release/demo

test: lint build
	cargo test --locked --workspace --no-fail-fast

# What the tests need; after it, `cargo test` runs any of them.
build: test-packages $(APP)
	cargo build --locked --workspace --all-targets

lint: test-packages $(LINT)/bin/ruff
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	$(LINT)/bin/ruff check --no-cache $(PYTHON_FILES)
	$(LINT)/bin/mypy --strict --cache-dir $(LINT)/cache $(PYTHON_FILES)
	clang-tidy --quiet examples/fastdds/app.cpp -- -std=c++17
	shellcheck $(SCRIPTS)

bench-loop: demo-packages $(APP) release
	@$(TARGET)/release/bench-loop

# PARTS="car add" runs only those. The parts: tsnkit unicast multicast car large add scale.
bench-planner: bench-packages $(if $(filter tsnkit,$(or $(PARTS),tsnkit)),$(TSNKIT)/installed) release
	@TSNKIT_PYTHON=$(TSNKIT)/bin/python $(TARGET)/release/bench-planner $(PARTS)

bench-packages:
	@deploy/install-packages $(BUILD_PACKAGES) python3-venv time

demo-packages:
	@deploy/install-packages $(DEMO_PACKAGES)

test-packages:
	@deploy/install-packages $(TEST_PACKAGES)

$(APP): examples/fastdds/app.cpp
	@mkdir -p $(@D)
	g++ -std=c++17 -Wall -Wextra $< -o $@ -lfastrtps -lfastcdr -pthread

$(LINT)/bin/ruff:
	python3 -m venv $(LINT)
	$(LINT)/bin/pip install --quiet --disable-pip-version-check ruff==0.17.8 mypy==2.5.0

# gurobipy has no pin, because the free licence in each of its releases expires.
$(TSNKIT)/installed:
	python3 -m venv $(TSNKIT)
	$(TSNKIT)/bin/pip install --quiet --disable-pip-version-check \
	    tsnkit==0.3.0 networkx==3.6.1 numpy==2.4.6 pandas==3.1.2 scipy==1.17.1 z3-solver==5.5.0.0
	@touch $@
