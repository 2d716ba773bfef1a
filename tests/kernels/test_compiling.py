"""The kernels on another processor, and their cache."""

import subprocess
import sys
from pathlib import Path

import pytest
from launch import command, finish, hpcesr


@pytest.mark.slow
def test_the_kernels_are_right_at_half_the_simd_width():
    if "avx2" not in (Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""):
        pytest.skip("needs AVX2")
    said = finish(hpcesr(0, "doctor"), NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx,+avx2,+fma,+popcnt").stdout
    assert "256 bits" in said and "passed" in said


@pytest.mark.slow
def test_the_kernel_cache_survives_races_damage_and_read_only_homes(tmp_path, monkeypatch):
    script = """
import numpy as np
from hpcesr.kernels.cache import select_kernel
kernel = select_kernel()
print(kernel(np.array([3, 6, 48]), np.ones(6), 0, 3.0, True, np.empty(3, bool)), sum(kernel.stats.cache_hits.values()))
"""
    words = command(0, ["-c", script])
    monkeypatch.setenv("HPCESR_CACHE_DIR", str(tmp_path))
    together = [subprocess.Popen(words, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert [process.communicate()[0].split()[0] for process in together] == ["7", "7"]
    (compiled,) = tmp_path.rglob("*.nbc")
    compiled.write_bytes(compiled.read_bytes()[:1000])
    assert [finish(words).stdout for _ in range(2)] == ["7 0\n", "7 1\n"]
    homeless = finish(words, HPCESR_CACHE_DIR=str(compiled / "no folder"))
    assert homeless.stdout == "7 0\n" and "Set HPCESR_CACHE_DIR" in homeless.stderr
