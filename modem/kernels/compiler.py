"""numba's compiler, without the steps that lengthen the first run and make no kernel faster.

The kernels' inner loops are short and already work on whole vectors, so LLVM is told to leave them rolled up. They
have no closures or array expressions to rewrite, and LLVM's passes on a module repeat those on its functions.
"""

import gc
from typing import Any

from llvmlite import ir
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

_IDLE_PASSES = ("NopythonRewrites", "InlineClosureLikes", "InlineOverloads", "InlineInlinables")
_HINTS = (["llvm.loop.unroll.runtime.disable"], ["llvm.loop.interleave.count", ir.IntType(32)(1)])


class _RolledLower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.library._optimize_functions = lambda module: None
        self._loop_of_latch = {}  # a latch is a block that jumps back to its loop's start
        for loop in compute_cfg_from_blocks(self.blocks).loops().values():
            hints = ir.MDValue(self.module, [], str(len(self.module.metadata)))
            hints.operands = (hints, *map(self.module.add_metadata, _HINTS))  # LLVM wants it to name itself first
            for block in map(self.blocks.get, loop.body):
                if loop.header in block.terminator.get_targets():
                    self._loop_of_latch[id(block)] = hints

    def post_block(self, block: Any) -> None:
        super().post_block(block)
        if hints := self._loop_of_latch.get(id(block)):
            self.builder.block.terminator.set_metadata("llvm.loop", hints)


@register_pass(mutates_CFG=True, analysis_only=False)
class _RolledLowering(NativeLowering):
    _name = "rolled_lowering"
    lowering_class = _RolledLower


class KernelCompiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_RolledLowering if step is NativeLowering else step, text)
            for step, text in pipeline.passes
            if step.__name__ not in _IDLE_PASSES
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        """Without the garbage collector, which would search the compiler's millions of objects again and again."""
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if was_enabled:
                gc.enable()
