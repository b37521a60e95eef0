//go:build !purego

#include "textflag.h"
#include "neon_arm64.h"

// COMBINE reads four words at R2 into V0 and V1, and four at R3 into V2 and V3. body puts those of the result in V4 and V5.
#define COMBINE(body) \
	MOVD dst_base+0(FP), R0; \
	MOVD dst_len+8(FP), R1; \
	WHILE(R1, 4); \
	VLD1.P 32(R2), [V0.D2, V1.D2]; \
	VLD1.P 32(R3), [V2.D2, V3.D2]; \
	body; \
	VST1.P [V4.D2, V5.D2], 32(R0); \
	END

#define NAMED(op, T) op V2.T, V0.T, V4.T; op V3.T, V1.T, V5.T
#define NUMBERED(op) op(2, 0, 4); op(3, 1, 5)

#define MASKS(body)  MOVD dst_base+0(FP), R2; MOVD src_base+24(FP), R3; COMBINE(body)
#define VALUES(body) MOVD a_base+24(FP), R2; MOVD b_base+48(FP), R3; COMBINE(body)

// MAGNITUDE adds the bits in which the lanes of a vector differ from their signs to a union.
#define MAGNITUDE(v, n, union) \
	CMLTZ(n, 6); \
	VEOR v.B16, V6.B16, V6.B16; \
	VORR V6.B16, union.B16, union.B16

#define MAGNITUDES MAGNITUDE(V0, 0, V30); MAGNITUDE(V1, 1, V30); MAGNITUDE(V2, 2, V31); MAGNITUDE(V3, 3, V31)

TEXT ·andNEON(SB), NOSPLIT, $0-48
	MASKS(NAMED(VAND, B16))
	RET

TEXT ·andNotNEON(SB), NOSPLIT, $0-48
	MASKS(NUMBERED(BIC))
	RET

TEXT ·orNEON(SB), NOSPLIT, $0-48
	MASKS(NAMED(VORR, B16))
	RET

TEXT ·addIntsNEON(SB), NOSPLIT, $0-88
	ZERO(V30); ZERO(V31)
	VALUES(NAMED(VADD, D2); MAGNITUDES)
	FOLD(ORR, V30, R3)
	MOVD R3, bitsA+72(FP)
	FOLD(ORR, V31, R3)
	MOVD R3, bitsB+80(FP)
	RET

TEXT ·subtractIntsNEON(SB), NOSPLIT, $0-88
	ZERO(V30); ZERO(V31)
	VALUES(NAMED(VSUB, D2); MAGNITUDES)
	FOLD(ORR, V30, R3)
	MOVD R3, bitsA+72(FP)
	FOLD(ORR, V31, R3)
	MOVD R3, bitsB+80(FP)
	RET

TEXT ·addFloatsNEON(SB), NOSPLIT, $0-72
	VALUES(NUMBERED(FADD))
	RET

TEXT ·subtractFloatsNEON(SB), NOSPLIT, $0-72
	VALUES(NUMBERED(FSUB))
	RET

TEXT ·multiplyFloatsNEON(SB), NOSPLIT, $0-72
	VALUES(NUMBERED(FMUL))
	RET

TEXT ·divideFloatsNEON(SB), NOSPLIT, $0-72
	VALUES(NUMBERED(FDIV))
	RET
