#include "textflag.h"

#define READ_R2 PRFM (R2), PLDL1KEEP
#define READ_RUN_R2 PRFM (R2), PLDL1KEEP; PRFM 64(R2), PLDL1KEEP; PRFM 128(R2), PLDL1KEEP
#define WRITE_R2 PRFM (R2), PSTL1KEEP

// EACH_ADDRESS takes a list in R0 and its length in R1.
#define EACH_ADDRESS(PREFETCH) \
	CBZ    R1, done;  \
loop:                 \
	MOVD.P 8(R0), R2; \
	PREFETCH;         \
	SUB    $1, R1;    \
	CBNZ   R1, loop;  \
done:                 \
	RET

// EACH_LINE takes bytes in R2 and their length in R1.
#define EACH_LINE(PREFETCH) \
	ADD R2, R1;   \
	AND $-64, R2; \
	B   next;     \
loop:             \
	PREFETCH;     \
	ADD $64, R2;  \
next:             \
	CMP R1, R2;   \
	BLO loop;     \
	RET

TEXT ·Prefetch(SB), NOSPLIT, $0-24
	MOVD addresses_base+0(FP), R0
	MOVD addresses_len+8(FP), R1
	EACH_ADDRESS(READ_R2)

TEXT ·PrefetchRuns(SB), NOSPLIT, $0-24
	MOVD addresses_base+0(FP), R0
	MOVD addresses_len+8(FP), R1
	EACH_ADDRESS(READ_RUN_R2)

TEXT ·Claim(SB), NOSPLIT, $0-24
	MOVD addresses_base+0(FP), R0
	MOVD addresses_len+8(FP), R1
	EACH_ADDRESS(WRITE_R2)

TEXT ·PrefetchBytes(SB), NOSPLIT, $0-24
	MOVD b_base+0(FP), R2
	MOVD b_len+8(FP), R1
	EACH_LINE(READ_R2)

TEXT ·ClaimBytes(SB), NOSPLIT, $0-24
	MOVD b_base+0(FP), R2
	MOVD b_len+8(FP), R1
	EACH_LINE(WRITE_R2)
