# Builds and installs nearbit's C libraries, header and pkg-config file.
#
#   make && sudo make install        into /usr/local
#   make install PREFIX=$HOME/.local

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
PROFILE ?= release
CARGO ?= cargo
CARGO_TARGET_DIR ?= ../../target
HEADER ?= include/nearbit.h

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' ../../Cargo.toml)
BUILT := $(CARGO_TARGET_DIR)/$(patsubst dev,debug,$(PROFILE))/libnearbit_c
DEBUG := $(CARGO_TARGET_DIR)/debug
LIB = $(DESTDIR)$(abspath $(LIBDIR))
INCLUDE = $(DESTDIR)$(abspath $(PREFIX))/include

ifeq ($(shell uname),Darwin)
SUFFIX := dylib
SHARED := libnearbit.0.dylib
NAMING := -Wl,-install_name,@rpath/$(SHARED)
else
SUFFIX := so
SHARED := libnearbit.so.0
NAMING := -Wl,-soname,$(SHARED)
endif

.PHONY: all install uninstall header

all:
	$(CARGO) rustc --locked --profile $(PROFILE) --target-dir "$(CARGO_TARGET_DIR)" -- -C link-arg=$(NAMING)

# Under sudo, cargo is often missing from the path: then install what `make` built.
install: $(if $(shell command -v $(CARGO)),all)
	install -d "$(LIB)/pkgconfig" "$(INCLUDE)"
	install -m 644 "$(BUILT).a" "$(LIB)/libnearbit.a"
	install -m 755 "$(BUILT).$(SUFFIX)" "$(LIB)/$(SHARED)"
	ln -sf $(SHARED) "$(LIB)/libnearbit.$(SUFFIX)"
	install -m 644 include/nearbit.h "$(INCLUDE)"
	sed -e 's|@PREFIX@|$(abspath $(PREFIX))|' -e 's|@LIBDIR@|$(abspath $(LIBDIR))|' -e 's|@VERSION@|$(VERSION)|' \
	    nearbit.pc.in > "$(LIB)/pkgconfig/nearbit.pc"

uninstall:
	rm -f "$(LIB)/libnearbit.a" "$(LIB)/$(SHARED)" "$(LIB)/libnearbit.$(SUFFIX)"
	rm -f "$(LIB)/pkgconfig/nearbit.pc" "$(INCLUDE)/nearbit.h"

# cbindgen does not see into macros, so it is given the source with them expanded. A stable rustc
# prints that only under RUSTC_BOOTSTRAP, which nothing that is installed is built with.
header:
	$(CARGO) build --quiet --locked --target-dir "$(CARGO_TARGET_DIR)" -p nearbit --no-default-features --features internals,text
	RUSTC_BOOTSTRAP=1 CARGO_PKG_VERSION=$(VERSION) rustc -Zunpretty=expanded --edition 2024 --crate-type lib src/lib.rs \
	    -L "$(DEBUG)/deps" --extern nearbit="$(DEBUG)/libnearbit.rlib" -o "$(DEBUG)/nearbit_c_expanded.rs"
	cbindgen --quiet --config cbindgen.toml "$(DEBUG)/nearbit_c_expanded.rs" > "$(DEBUG)/nearbit.h"
	cp "$(DEBUG)/nearbit.h" "$(HEADER)"
