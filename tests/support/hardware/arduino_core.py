"""Builds a sketch against the Arduino core, with the flags that the IDE uses."""

import functools
import subprocess
from pathlib import Path

import pytest

from support.hardware.simulated_board import build_folder

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = ARDUINO / "cores" / "arduino"
FLAGS = [
    *["-mmcu=atmega328p", "-DF_CPU=16000000L", "-DARDUINO=10819", "-Os", "-flto"],
    *["-ffunction-sections", "-fdata-sections", f"-I{CORE}", f"-I{ARDUINO}/variants/standard"],
]
CXX = ["avr-g++", *FLAGS, "-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"]


@functools.cache
def core_library():
    if not CORE.is_dir():
        pytest.skip("needs arduino-core-avr")
    folder = Path(build_folder().name)
    c_files = ["wiring.c", "wiring_digital.c", "hooks.c"]
    cpp_files = ["main.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp", "abi.cpp"]
    for compiler, names in (["avr-gcc", *FLAGS], c_files), (CXX, cpp_files):
        subprocess.run([*compiler, "-c", *(CORE / name for name in names)], cwd=folder, check=True)
    subprocess.run(["avr-gcc-ar", "rcs", "core.a", *folder.glob("*.o")], cwd=folder, check=True)
    return folder / "core.a"


@functools.cache
def build_with_core(sketch):
    library = core_library()
    binary = library.with_name(f"{sketch.stem}_with_core.elf")
    source = ["-include", "Arduino.h", "-x", "c++", sketch, "-x", "none", library]
    subprocess.run([*CXX, "-Wl,--gc-sections", *source, "-o", binary], check=True)
    return binary
