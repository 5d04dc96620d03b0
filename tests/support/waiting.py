import asyncio
import time


async def until(condition, patience_s=30.0):
    end_s = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < end_s, "the condition never came true"
        await asyncio.sleep(0.005)
    return result
