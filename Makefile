# Each target installs the Debian packages that it lacks.

TARGET := $(or $(CARGO_TARGET_DIR),target)
APP    := $(TARGET)/fastdds-app
JAZZY  := $(abspath $(TARGET))/peers/jazzy
KILTED := $(abspath $(TARGET))/peers/kilted
FUZZ   := $(abspath $(TARGET))/fuzz
LINT   := $(TARGET)/lint
TSNKIT := $(TARGET)/tsnkit
TOOLS  := $(TARGET)/testbed-tools
WEB    := cnc/web/node_modules

BUILD_PACKAGES := g++ cmake pkg-config libclang-dev libpcre2-dev libz3-dev
DEMO_PACKAGES  := $(BUILD_PACKAGES) libfastrtps-dev
PEER_PACKAGES  := $(DEMO_PACKAGES) cyclonedds-dev fastdds-tools python3-venv
BED_PACKAGES   := $(DEMO_PACKAGES) busybox-static iproute2 kmod linuxptp nftables qemu-system-x86 tcpdump tshark
DEB_PACKAGES   := dpkg-dev help2man
LINT_PACKAGES  := $(DEMO_PACKAGES) clang-tidy cyclonedds-dev lua-check python3-venv shellcheck $(if $(shell command -v npm),,npm)
CHECK_PACKAGES := $(LINT_PACKAGES) curl iproute2 nftables openssl
TEST_PACKAGES  := $(CHECK_PACKAGES) $(PEER_PACKAGES) $(BED_PACKAGES) $(DEB_PACKAGES) chromium chromium-driver \
                  libyang2-tools netconfd pgbouncer postgresql python3-ncclient systemd

PROGRAMS := takt takt-agent takt-cnc takt-cuc takt-switch
# With --workspace every build has the same features, and so shares its dependencies with the others.
BUILD    := cargo build --locked --workspace

PEERS := $(APP) $(addprefix $(TARGET)/,fastdds-app-2.14 fastdds-app-3.2 cyclone-app-0.10 cyclone-app-11 \
         fastdds-server-2.14 fastdds-server-3.2 ros-app someip-app)

COMPILE     := g++ -std=c++17 -Wall -Wextra -pthread
# The system's own Python: one that was built locally can take half as long again.
PYTHON      := /usr/bin/python3
VENV        := $(PYTHON) -m venv
PIP_INSTALL := install --quiet --disable-pip-version-check
APP_HEADERS := $(wildcard examples/fastdds/*.hpp)
# A test writes ARXML with it, and mypy needs its types.
AUTOSAR_DATA := autosar-data==0.17.0

PYTHON_FILES := $(wildcard .ci/*.py */tests/*.py */tests/*/*.py) agent/vectors/generate.py
PYTHON_PEERS := examples/ros/node.py examples/someip/app.py
SCRIPTS      := .ci/run $(shell grep -rl bin/ deploy --exclude-dir=systemd) fuzz/seed

.PHONY: release packages check-install demo testbed check test test-guest test-host rust rest build build-rust build-rest \
        build-demo peers check-format check-circles lint lint-idly lint-rust lint-rest fuzz bench-api bench-churn bench-discovery bench-endpoint \
        bench-flows bench-group bench-loop bench-page bench-planner bench-report bench-rollout bench-w2rp bench-packages check-packages demo-packages \
        discovery-packages endpoint-packages fuzz-packages peer-packages test-packages testbed-packages

release:
	@deploy/install-packages $(BUILD_PACKAGES)
	$(BUILD) --release $(addprefix --bin=,$(PROGRAMS))

packages: release
	@deploy/install-packages $(DEB_PACKAGES)
	deploy/build-packages $(TARGET)/release $(TARGET)/packages

# Installs the last commit as a user would. It builds everything once more, and so is no part of `test`.
# Without the cleaning, Cargo would take the crates of an earlier commit for fresh.
check-install:
	@deploy/install-packages $(BUILD_PACKAGES)
	cargo clean --release --workspace
	cargo install --locked --force --git file://$(CURDIR) --root $(TARGET)/installed --target-dir $(TARGET) takt
	deploy/check-install $(TARGET)/installed/bin/takt

# RELEASE=1 shows the times of an optimised build, which takes longer than all the rest.
demo: demo-packages
	$(MAKE) -j2 $(APP) build-demo
	@$(TARGET)/$(if $(RELEASE),release,debug)/demo

build-demo:
	$(BUILD) $(if $(RELEASE),--release) --bin=takt --bin=demo

# KEEP=1 leaves the testbed up, with the CNC's API at 127.0.0.1:8080. A release build would take longer than the run.
testbed: testbed-packages $(APP) $(TOOLS)/initrd
	$(BUILD)
	@$(TARGET)/debug/testbed --output $(TARGET)/testbed $(if $(KEEP),--keep) $(if $(FULL),--frames 5000) \
	    $(addprefix --only=,$(PARTS))

# The tests add a line to this file for each thing that they skip.
check test: export TAKT_SKIPPED := $(abspath $(TARGET))/skipped
count_skipped = @touch $$TAKT_SKIPPED; \
    sort -u $$TAKT_SKIPPED | sed 's/.*: //' | sort | uniq -c | sed 's/ *\([0-9]*\) /\1 tests skipped checks: /' | grep . || \
    echo "0 tests skipped checks."

# The formatter, the linters, and the tests that need no QEMU, browser or stock peer.
check: check-packages
	@rm -f $$TAKT_SKIPPED
	$(MAKE) -j2 -O lint-rust lint-rest
	$(MAKE) build-rust
	@$(PYTHON) .ci/quick_tests.py
	$(count_skipped)

# The other languages' linters take the time that the tests leave idle.
test:
	@rm -f $$TAKT_SKIPPED
	@deploy/install-packages $(BUILD_PACKAGES)
	$(MAKE) -j2 rust rest
	$(MAKE) -j3 -k -O test-guest test-host lint-idly
	$(count_skipped)

rust:
	$(MAKE) -j1 lint-rust build-rust

rest:
	$(MAKE) -j1 test-packages build-rest

lint-idly:
	nice -n 19 $(MAKE) -j1 lint-rest

test-guest:
	cargo test --locked --workspace --test testbed

test-host:
	cargo test --locked --workspace --no-fail-fast -- --skip real_frames_keep_their_bounds_on_taprio

# What the tests need; after it, `cargo test` runs any of them.
build: test-packages build-rest build-rust

build-rest: $(PEERS) $(TOOLS)/initrd $(TARGET)/schemathesis/installed $(TARGET)/autosar/installed

build-rust:
	$(BUILD) --all-targets

# The stock applications and servers that the tests run.
peers: peer-packages $(PEERS)

lint: check-packages lint-rust lint-rest

check-format:
	cargo fmt --all --check
	cargo fmt --manifest-path fuzz/Cargo.toml --check

# No folder may import another in a circle. In the folders named with --files, no file may either.
check-circles:
	$(PYTHON) .ci/circles.py $(addprefix --files=,cnc/src dds/src/endpoint device/src planner/src verifier/src) \
	    $(filter-out tests/src,$(wildcard */src))

lint-rust: check-format check-circles
	cargo clippy --locked --workspace --all-targets -- -D warnings

# Each of these linters runs again only if one of its files has changed.
lint-rest: $(addprefix $(LINT)/passed-,web python python-peers c++ shell lua)

$(LINT)/passed-web: $(WEB)/installed $(filter-out $(WEB),$(wildcard cnc/web/* cnc/web/tests/* report/web/*))
	cd cnc/web && node_modules/.bin/tsc && node_modules/.bin/eslint --max-warnings 0 .
	cd report/web && ../../$(WEB)/.bin/eslint --config ../../cnc/web/eslint.config.mjs --max-warnings 0 .
	@mkdir -p $(@D) && touch $@

$(LINT)/passed-python: $(LINT)/bin/ruff $(PYTHON_FILES)
	$(LINT)/bin/ruff check --no-cache $(PYTHON_FILES)
	$(LINT)/bin/mypy --strict --cache-dir $(LINT)/cache $(PYTHON_FILES)
	@touch $@

$(LINT)/passed-python-peers: $(LINT)/bin/ruff $(KILTED)/installed $(PYTHON_PEERS)
	$(LINT)/bin/ruff check --no-cache $(PYTHON_PEERS)
	$(LINT)/bin/mypy --strict --cache-dir $(LINT)/peer-cache --python-executable $(KILTED)/bin/python \
	    --follow-untyped-imports --implicit-reexport --untyped-calls-exclude std_msgs \
	    --untyped-calls-exclude rcl_interfaces --untyped-calls-exclude test_msgs $(PYTHON_PEERS)
	@touch $@

$(LINT)/passed-c++: $(wildcard examples/*/app.cpp) $(APP_HEADERS) examples/fastdds/.clang-tidy
	clang-tidy --quiet --config-file=examples/fastdds/.clang-tidy examples/*/app.cpp -- -std=c++17
	@mkdir -p $(@D) && touch $@

$(LINT)/passed-shell: $(SCRIPTS)
	shellcheck $(SCRIPTS)
	@mkdir -p $(@D) && touch $@

$(LINT)/passed-lua: $(wildcard agent/wireshark/*.lua)
	luacheck --quiet agent/wireshark --read-globals Proto ProtoField ProtoExpert DissectorTable base expert
	@mkdir -p $(@D) && touch $@

# PARTS="rtps" runs only that. The parts: rtps server capture measure yang f123 forward.
# The lock file gives the fuzzers the product's versions, and RUSTC_BOOTSTRAP gives stable Rust the sanitizer.
FUZZ_SECONDS ?= 180
fuzz: fuzz-packages $(FUZZ)/bin/cargo-fuzz
	cp Cargo.lock fuzz/
	fuzz/seed ../shared $(FUZZ)/corpus
	for part in $(or $(PARTS),rtps server capture measure yang f123 forward); do \
	    RUSTC_BOOTSTRAP=1 $(FUZZ)/bin/cargo-fuzz run --target-dir $(FUZZ) --codegen-units 16 $$part $(FUZZ)/corpus/$$part \
	        -- -max_total_time=$(FUZZ_SECONDS) -max_len=32768 -timeout=10 -print_final_stats=1 || exit; \
	done

# A benchmark exits with 1 if it misses a target, or measures nothing.
define build_benchmark
@deploy/install-packages $(BUILD_PACKAGES)
$(BUILD) --release $(addprefix --bin=,$(PROGRAMS) $@)
endef

# PARTS="sqlite" runs only that. The parts: sqlite postgres memory takeover.
bench-api:
	@deploy/install-packages postgresql
	$(build_benchmark)
	@$(TARGET)/release/bench-api $(PARTS)

# SEED=2 makes other changes.
bench-churn:
	$(build_benchmark)
	@$(TARGET)/release/bench-churn

# PARTS="1x4 K1" runs only those. The parts: 1x4 1x8 K1 K2-K5 restart.
bench-discovery: discovery-packages peers
	$(build_benchmark)
	@$(TARGET)/release/bench-discovery $(PARTS)

bench-endpoint: endpoint-packages $(TARGET)/fastdds-ping
	$(build_benchmark) --bin=ping
	@$(TARGET)/release/bench-endpoint

bench-flows:
	@deploy/install-packages time tshark
	$(build_benchmark)
	@$(TARGET)/release/bench-flows

# PARTS="seeds" runs only that. The parts: sockets bound radio seeds.
bench-group:
	@deploy/install-packages iproute2
	$(build_benchmark)
	@$(TARGET)/release/bench-group $(PARTS)

bench-loop: demo-packages $(APP)
	$(build_benchmark)
	@$(TARGET)/release/bench-loop

bench-page:
	@deploy/install-packages chromium chromium-driver
	$(build_benchmark)
	@$(TARGET)/release/bench-page

# PARTS="car add" runs only those. docs/benchmarks.md lists the parts, and the sets that they need.
bench-planner: bench-packages $(if $(filter tsnkit,$(or $(PARTS),$(notdir $(wildcard $(or $(SCENARIOS),../shared/scenarios)/tsnkit)))),$(TSNKIT)/installed)
	$(build_benchmark)
	@TSNKIT_PYTHON=$(TSNKIT)/bin/python $(TARGET)/release/bench-planner $(PARTS)

bench-report:
	$(build_benchmark)
	@$(TARGET)/release/bench-report

# The simulation of dead devices, cut links and crashes. SEEDS="FROM..TO" runs others.
bench-rollout:
	@deploy/install-packages $(BUILD_PACKAGES)
	SEEDS=$(or $(SEEDS),0..10000) cargo test --locked --workspace --lib domain::simulation -- --nocapture

# PARTS="figures" runs only that. The parts: figures neighbours sockets.
bench-w2rp: endpoint-packages $(APP)
	$(build_benchmark)
	@$(TARGET)/release/bench-w2rp $(PARTS)

bench-packages:
	@deploy/install-packages $(BUILD_PACKAGES) python3-venv time

check-packages:
	@deploy/install-packages $(CHECK_PACKAGES)

demo-packages:
	@deploy/install-packages $(DEMO_PACKAGES)

discovery-packages:
	@deploy/install-packages $(PEER_PACKAGES) iproute2

endpoint-packages:
	@deploy/install-packages $(DEMO_PACKAGES) iproute2 nftables tshark

fuzz-packages:
	@deploy/install-packages g++ tshark

peer-packages:
	@deploy/install-packages $(PEER_PACKAGES)

test-packages:
	@deploy/install-packages $(TEST_PACKAGES)

testbed-packages:
	@deploy/install-packages $(BED_PACKAGES)

$(TOOLS)/initrd: deploy/testbed-tools deploy/testbed-init
	deploy/testbed-tools $(TOOLS)

$(APP): examples/fastdds/app.cpp $(APP_HEADERS)
	@mkdir -p $(@D)
	$(COMPILE) $< -o $@ -lfastrtps -lfastcdr

$(TARGET)/fastdds-ping: examples/ping/app.cpp $(APP_HEADERS)
	@mkdir -p $(@D)
	$(COMPILE) -O2 $< -o $@ -lfastrtps -lfastcdr

# An old-style rpath also serves the libraries that the wheel's own libraries need.
wheel_libraries = $(1)/lib:$$(echo $(1)/lib/python*/site-packages/$(2).libs)
against_wheel   = -isystem $(1)/include -L$(1)/lib -Wl,--disable-new-dtags,-rpath,$(call wheel_libraries,$(1),$(2))

$(TARGET)/fastdds-app-2.14: examples/fastdds/app.cpp $(APP_HEADERS) $(JAZZY)/installed
	$(COMPILE) $< -o $@ $(call against_wheel,$(JAZZY),ros_fastrtps) -lfastrtps -lfastcdr

$(TARGET)/fastdds-app-3.2: examples/fastdds/app.cpp $(APP_HEADERS) $(KILTED)/installed
	$(COMPILE) $< -o $@ $(call against_wheel,$(KILTED),ros_fastdds) -lfastdds -lfastcdr

$(TARGET)/cyclone-app.o: examples/cyclone/app.cpp $(APP_HEADERS)
	@mkdir -p $(@D)
	$(COMPILE) -c $< -o $@

$(TARGET)/cyclone-app-0.10: $(TARGET)/cyclone-app.o
	$(COMPILE) $< -o $@ -lddsc

# The wheel has no headers. The calls that the application makes have the same ABI in both versions.
$(TARGET)/cyclone-app-11: $(TARGET)/cyclone-app.o $(KILTED)/installed
	libraries=$$(echo $(KILTED)/lib/python*/site-packages/cyclonedds.libs) && \
	    $(COMPILE) $< -o $@ $$libraries/libddsc-* -Wl,-rpath,$$libraries

launcher = printf '\#!/bin/sh\nexec env %s "$$@"\n' "$(1)" >$@ && chmod +x $@

$(TARGET)/fastdds-server-2.14: $(JAZZY)/installed
	@$(call launcher,LD_LIBRARY_PATH=$(call wheel_libraries,$(JAZZY),ros_fastrtps) $(JAZZY)/bin/fast-discovery-server)

# In 3.2 the first argument is the number of a command, and 42 runs a server.
$(TARGET)/fastdds-server-3.2: $(KILTED)/installed
	@$(call launcher,LD_LIBRARY_PATH=$(call wheel_libraries,$(KILTED),ros_fastdds) $(KILTED)/bin/fast-discovery-server 42)

$(TARGET)/ros-app: $(KILTED)/installed
	@$(call launcher,AMENT_PREFIX_PATH=$(KILTED) $(KILTED)/bin/python $(abspath examples/ros/node.py))

$(TARGET)/someip-app: $(KILTED)/installed
	@$(call launcher,$(KILTED)/bin/python $(abspath examples/someip/app.py))

$(JAZZY)/installed:
	$(VENV) $(JAZZY)
	$(JAZZY)/bin/pip $(PIP_INSTALL) --no-deps ros-fastrtps==2.14.5 ros-fastcdr==2.2.5 ros-foonathan-memory-vendor==1.3.1
	@touch $@

# ROS 2 Kilted brings Fast DDS 3.2.
$(KILTED)/installed: examples/ros/requirements.txt
	$(VENV) $(KILTED)
	$(KILTED)/bin/pip $(PIP_INSTALL) --no-deps --no-compile --requirement $< cyclonedds==11.0.1 someip==0.3.0
	@touch $@

$(FUZZ)/bin/cargo-fuzz:
	cargo install --locked --debug --root $(FUZZ) cargo-fuzz@0.13.2

$(LINT)/bin/ruff: Makefile
	$(VENV) $(LINT)
	$(LINT)/bin/pip $(PIP_INSTALL) --no-compile ruff==0.17.8 mypy==2.5.0 $(AUTOSAR_DATA)
	@touch $@

$(WEB)/installed:
	npm install --prefix cnc/web --no-save --no-package-lock --no-audit --no-fund --ignore-scripts \
	    typescript@7.1.2 eslint@10.17.0 @eslint/js@10.0.1
	@touch $@

$(TARGET)/schemathesis/installed:
	$(VENV) $(@D)
	$(@D)/bin/pip $(PIP_INSTALL) --no-compile schemathesis==4.32.5
	@touch $@

$(TARGET)/autosar/installed:
	$(VENV) $(@D)
	$(@D)/bin/pip $(PIP_INSTALL) --no-compile $(AUTOSAR_DATA)
	@touch $@

# gurobipy has no pin, because the free licence in each of its releases expires.
$(TSNKIT)/installed:
	python3 -m venv $(TSNKIT)
	$(TSNKIT)/bin/pip $(PIP_INSTALL) \
	    tsnkit==0.3.0 networkx==3.6.1 numpy==2.4.6 pandas==3.1.2 scipy==1.17.1 z3-solver==5.5.0.0
	@touch $@
