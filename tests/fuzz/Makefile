# Fuzzes the four parsers under sanitizers. Needs clang with libFuzzer, and atheris.
#
#   make -C tests/fuzz -j2                 all four, ten minutes each
#   make -C tests/fuzz rec SECONDS=30      one of detector, commands, rec, params
#
# A finding stops the run and is saved as build/fuzz/TARGET-crash-*. Hand that file to the target's
# program to repeat it. The corpus in build/fuzz/ carries over from run to run.

ROOT := ../..
BUILD := $(ROOT)/build/fuzz
CLANG ?= clang++
PYTHON ?= python
SECONDS ?= 600
EIGEN ?= $(shell $(PYTHON) -c "import importlib.metadata as m; \
	print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix/include/eigen3'))")

CXXFLAGS := -std=c++20 -O1 -gline-tables-only -ffp-contract=off -D_GLIBCXX_ASSERTIONS -MMD \
	-I$(ROOT)/cpp/include -I$(ROOT)/cpp/src -I$(ROOT)/firmware -isystem $(EIGEN)
SANITIZE := -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
RUN = -max_total_time=$(SECONDS) -timeout=60 -print_final_stats=1 -artifact_prefix=$(BUILD)/$@- \
	$(addprefix -dict=,$(wildcard $@.dict)) $(BUILD)/corpus/$@
ATHERIS = ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$($(PYTHON) -c 'import atheris; print(atheris.path())')/asan_with_fuzzer.so"

LEVELS := $(if $(filter x86_64,$(shell uname -m)),BASELINE AVX2 AVX512,NEON)
SOURCES := $(patsubst $(ROOT)/cpp/src/%.cpp,%,$(wildcard $(ROOT)/cpp/src/detect/*.cpp \
	$(addprefix $(ROOT)/cpp/src/dsp/,fft*.cpp resampler*.cpp simd.cpp)))
OBJECTS := $(patsubst %,$(BUILD)/core/%.o,$(filter-out %_kernels,$(SOURCES))) \
	$(foreach level,$(LEVELS),$(patsubst %,$(BUILD)/$(level)/%.o,$(filter %_kernels,$(SOURCES))))

.PHONY: all detector commands rec params
.SECONDARY:
all: detector commands rec params

detector: $(BUILD)/fuzz_detector $(BUILD)/corpus/detector
	$(PYTHON) detector_seeds.py $(BUILD)/corpus/$@
	$< -max_len=8192 $(RUN)

commands: $(BUILD)/fuzz_commands $(BUILD)/corpus/commands
	$< -max_len=256 $(RUN) seeds/$@

rec params: %: $(BUILD)/corpus/%
	$(ATHERIS) $(PYTHON) fuzz_$@.py -max_len=1024 $(RUN) seeds/$@

$(BUILD)/corpus/%:
	mkdir -p $@

$(BUILD)/fuzz_detector: $(OBJECTS)
$(BUILD)/fuzz_%: fuzz_%.cpp
	mkdir -p $(@D)
	$(CLANG) $(CXXFLAGS) $(SANITIZE) -fsanitize=fuzzer $< $(filter %.o,$^) -o $@

$(BUILD)/core/%.o: $(ROOT)/cpp/src/%.cpp
	mkdir -p $(@D)
	$(CLANG) $(CXXFLAGS) $(SANITIZE) -fsanitize=fuzzer-no-link -c $< -o $@

# Kernels are checked but not traced: tracing their loops would take most of the time.
define kernel_rule
$(BUILD)/$(1)/%.o: $(ROOT)/cpp/src/%.cpp
	mkdir -p $$(@D)
	$(CLANG) $(CXXFLAGS) $(SANITIZE) -DBIRDCORE_SIMD_$(1) -c $$< -o $$@
endef
$(foreach level,$(LEVELS),$(eval $(call kernel_rule,$(level))))

-include $(wildcard $(BUILD)/*.d $(BUILD)/*/*/*.d)
