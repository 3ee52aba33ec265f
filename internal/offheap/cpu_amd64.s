#include "textflag.h"

#define READ_AX PREFETCHT0 (AX)
#define READ_RUN_AX PREFETCHT0 (AX); PREFETCHT0 64(AX); PREFETCHT0 128(AX)

// The assembler has no name for PREFETCHW (AX).
#define WRITE_AX BYTE $0x0f; BYTE $0x0d; BYTE $0x08

// EACH_ADDRESS takes a list in SI and its length in CX.
#define EACH_ADDRESS(PREFETCH) \
	JMP  next;     \
loop:              \
	MOVQ (SI), AX; \
	PREFETCH;      \
	ADDQ $8, SI;   \
next:              \
	DECQ CX;       \
	JGE  loop;     \
	RET

// EACH_LINE takes bytes in AX and their length in CX.
#define EACH_LINE(PREFETCH) \
	ADDQ AX, CX;   \
	ANDQ $-64, AX; \
	JMP  next;     \
loop:              \
	PREFETCH;      \
	ADDQ $64, AX;  \
next:              \
	CMPQ AX, CX;   \
	JB   loop;     \
	RET

TEXT ·Prefetch(SB), NOSPLIT, $0-24
	MOVQ addresses_base+0(FP), SI
	MOVQ addresses_len+8(FP), CX
	EACH_ADDRESS(READ_AX)

TEXT ·PrefetchRuns(SB), NOSPLIT, $0-24
	MOVQ addresses_base+0(FP), SI
	MOVQ addresses_len+8(FP), CX
	EACH_ADDRESS(READ_RUN_AX)

TEXT ·Claim(SB), NOSPLIT, $0-24
	MOVQ addresses_base+0(FP), SI
	MOVQ addresses_len+8(FP), CX
	EACH_ADDRESS(WRITE_AX)

TEXT ·PrefetchBytes(SB), NOSPLIT, $0-24
	MOVQ b_base+0(FP), AX
	MOVQ b_len+8(FP), CX
	EACH_LINE(READ_AX)

TEXT ·ClaimBytes(SB), NOSPLIT, $0-24
	MOVQ b_base+0(FP), AX
	MOVQ b_len+8(FP), CX
	EACH_LINE(WRITE_AX)

// SSE2 only, which every amd64 processor has.
TEXT ·Match(SB), NOSPLIT, $0-28
	MOVQ     a+0(FP), AX
	MOVQ     b+8(FP), BX
	MOVBLZX  tag+16(FP), CX
	IMULL    $0x01010101, CX
	MOVQ     CX, X0
	PSHUFD   $0, X0, X0
	MOVOU    (AX), X1
	MOVOU    (BX), X2
	PCMPEQB  X0, X1
	PCMPEQB  X0, X2
	PMOVMSKB X1, AX
	PMOVMSKB X2, BX
	SHLL     $16, BX
	ORL      BX, AX
	MOVL     AX, ret+24(FP)
	RET
