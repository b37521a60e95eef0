//go:build !purego

#include "textflag.h"
#include "neon_arm64.h"

// SELECT zeroes the lanes of V0 whose bits, the lowest of R3, are not set, and drops those bits. V31 has the bit of each lane.
#define SELECT(T, lanes) \
	VDUP R3, V1.T; \
	LSR $lanes, R3; \
	VCMTST V31.T, V1.T, V1.T; \
	VAND V1.B16, V0.B16, V0.B16

#define NEXT(T, lanes) VLD1.P 16(R2), [V0.B16]; SELECT(T, lanes)

#define BEGIN(lowBits, highBits) \
	MOVD mask_base+0(FP), R0; \
	MOVD mask_len+8(FP), R1; \
	VMOVQ $lowBits, $highBits, V31; \
	ZERO(V2)

#define FOUR(step) step; step; step; step

// Codes of 8 and 16 bits add up in the 32-bit lanes of V3 within a block. All sums end in V2.
#define ADD8  VLD1.P 8(R2), [V0.B8]; VUXTL V0.B8, V0.H8; SELECT(H8, 8); UADALP(1, 0, 3)
#define ADD16 NEXT(H8, 8); UADALP(1, 0, 3)
#define ADD32 NEXT(S4, 4); UADALP(2, 0, 2)
#define ADD64 NEXT(D2, 2); VADD V0.D2, V2.D2, V2.D2; SSRA(32, 0, 3)

#define SUMSHORT(step) \
	BEGIN(0x0008000400020001, 0x0080004000200010); \
	WHILE(R1, 1); \
	MOVD.P 8(R0), R3; \
	ZERO(V3); \
	FOUR(step); FOUR(step); \
	UADALP(2, 3, 2); \
	END; \
	FOLD(ADD, V2, R3)

// ADDFLOATS adds 32 rows to the lanes in V8 to V23. A lane is never -0, so adding 0 for a row leaves it as it is.
#define LANES(n)   NEXT(D2, 2); FADD(0, n, n)
#define LANES4(n)  LANES(n); LANES(n+1); LANES(n+2); LANES(n+3)
#define ADDFLOATS  LANES4(8); LANES4(12); LANES4(16); LANES4(20)

TEXT ·sum8NEON(SB), NOSPLIT, $0-56
	MOVD codes_base+24(FP), R2
	SUMSHORT(ADD8)
	MOVD R3, ret+48(FP)
	RET

TEXT ·sum16NEON(SB), NOSPLIT, $0-56
	MOVD codes_base+24(FP), R2
	SUMSHORT(ADD16)
	MOVD R3, ret+48(FP)
	RET

TEXT ·sum32NEON(SB), NOSPLIT, $0-56
	MOVD codes_base+24(FP), R2
	BEGIN(0x0000000200000001, 0x0000000800000004)
	WHILE(R1, 1)
	MOVD.P 8(R0), R3
	FOUR(ADD32); FOUR(ADD32); FOUR(ADD32); FOUR(ADD32)
	END
	FOLD(ADD, V2, R3)
	MOVD R3, ret+48(FP)
	RET

TEXT ·sumIntsNEON(SB), NOSPLIT, $0-64
	MOVD values_base+24(FP), R2
	BEGIN(1, 2)
	ZERO(V3)
	LSL $1, R1
	WHILE(R1, 1)
	MOVWU.P 4(R0), R3
	FOUR(ADD64); FOUR(ADD64); FOUR(ADD64); FOUR(ADD64)
	END
	FOLD(ADD, V2, R3)
	MOVD R3, wrapped+48(FP)
	FOLD(ADD, V3, R3)
	MOVD R3, upper+56(FP)
	RET

// The upper half of a block comes first, as in addToLanes.
TEXT ·sumFloatsNEON(SB), NOSPLIT, $0-304
	MOVD values_base+24(FP), R2
	BEGIN(1, 2)
	ZERO(V8); ZERO(V9); ZERO(V10); ZERO(V11); ZERO(V12); ZERO(V13); ZERO(V14); ZERO(V15)
	ZERO(V16); ZERO(V17); ZERO(V18); ZERO(V19); ZERO(V20); ZERO(V21); ZERO(V22); ZERO(V23)
	WHILE(R1, 1)
	MOVWU 4(R0), R3
	ADD $256, R2
	ADDFLOATS
	MOVWU.P 8(R0), R3
	SUB $512, R2
	ADDFLOATS
	ADD $256, R2
	END
	MOVD $ret+48(FP), R0
	VST1.P [V8.D2, V9.D2, V10.D2, V11.D2], 64(R0)
	VST1.P [V12.D2, V13.D2, V14.D2, V15.D2], 64(R0)
	VST1.P [V16.D2, V17.D2, V18.D2, V19.D2], 64(R0)
	VST1.P [V20.D2, V21.D2, V22.D2, V23.D2], 64(R0)
	RET
