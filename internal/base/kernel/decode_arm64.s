//go:build !purego

#include "textflag.h"
#include "neon_arm64.h"

// Each CODES macro reads 8 codes at R2 into the 32-bit lanes of V0 and V1.
#define WIDEN   VUXTL2 V0.H8, V1.S4; VUXTL V0.H4, V0.S4
#define CODES8  VLD1.P 8(R2), [V0.B8]; VUXTL V0.B8, V0.H8; WIDEN
#define CODES16 VLD1.P 16(R2), [V0.H8]; WIDEN
#define CODES32 VLD1.P 32(R2), [V0.S4, V1.S4]

#define STORE4 VST1.P [V2.D2, V3.D2, V4.D2, V5.D2], 64(R0)

#define DECODE(CODES, convert) \
	MOVD dst_base+0(FP), R0; \
	MOVD dst_len+8(FP), R1; \
	MOVD codes_base+24(FP), R2; \
	MOVD base+48(FP), R3; \
	VDUP R3, V30.D2; \
	WHILE(R1, 8); \
	CODES; \
	VUADDW V0.S2, V30.D2, V2.D2; \
	VUADDW2 V0.S4, V30.D2, V3.D2; \
	VUADDW V1.S2, V30.D2, V4.D2; \
	VUADDW2 V1.S4, V30.D2, V5.D2; \
	convert; \
	STORE4; \
	END

#define SCALE(n) SCVTF(n, n); FDIV(31, n, n)
#define INTS     NOP
#define FLOATS   SCALE(2); SCALE(3); SCALE(4); SCALE(5)

// UNPACK puts each group of 8 numbers in the 32-bit lanes of V0 and V1, as an unpackPlan says. V31 has the step in such lanes.
#define UNPACK(T, width, store) \
	MOVD dst_base+0(FP), R0; \
	MOVD dst_len+8(FP), R1; \
	MOVD packed_base+24(FP), R2; \
	MOVD shuffle_base+48(FP), R3; \
	VLD1 (R3), [V24.B16, V25.B16]; \
	MOVD shifts_base+72(FP), R3; \
	VLD1 (R3), [V26.S4, V27.S4]; \
	NEG32(26, 26); NEG32(27, 27); \
	MOVD bits+96(FP), R4; \
	MOVD $-1, R3; \
	LSL R4, R3; \
	VDUP R3, V29.S4; \
	MOVD base+104(FP), R3; \
	VDUP R3, V30.T; \
	MOVD step+112(FP), R3; \
	VDUP R3, V31.S4; \
	WHILE(R1, 8*width); \
	ADD R4>>1, R2, R3; \
	VLD1 (R2), [V0.B16]; \
	VLD1 (R3), [V1.B16]; \
	ADD R4, R2; \
	VTBL V24.B16, [V0.B16], V0.B16; \
	VTBL V25.B16, [V1.B16], V1.B16; \
	USHL32(26, 0, 0); USHL32(27, 1, 1); \
	BIC(29, 0, 0); BIC(29, 1, 1); \
	VMOV V30.B16, V2.B16; \
	VMOV V30.B16, V3.B16; \
	store; \
	END

#define STEP32  MLA32(31, 0, 2); MLA32(31, 1, 3)
#define STEP16  STEP32; VUZP1 V3.H8, V2.H8, V2.H8
#define STORE8  STEP16; VUZP1 V2.B16, V2.B16, V2.B16; VST1.P [V2.B8], 8(R0)
#define STORE16 STEP16; VST1.P [V2.H8], 16(R0)
#define STORE32 STEP32; VST1.P [V2.S4, V3.S4], 32(R0)

#define STORE64 \
	VMOV V30.B16, V4.B16; \
	VMOV V30.B16, V5.B16; \
	UMLAL(31, 0, 2); UMLAL2(31, 0, 3); UMLAL(31, 1, 4); UMLAL2(31, 1, 5); \
	STORE4

TEXT ·decodeInts8NEON(SB), NOSPLIT, $0-56
	DECODE(CODES8, INTS)
	RET

TEXT ·decodeInts16NEON(SB), NOSPLIT, $0-56
	DECODE(CODES16, INTS)
	RET

TEXT ·decodeInts32NEON(SB), NOSPLIT, $0-56
	DECODE(CODES32, INTS)
	RET

TEXT ·decodeFloats8NEON(SB), NOSPLIT, $0-64
	FMOVD divisor+56(FP), F31
	VDUP V31.D[0], V31.D2
	DECODE(CODES8, FLOATS)
	RET

TEXT ·decodeFloats16NEON(SB), NOSPLIT, $0-64
	FMOVD divisor+56(FP), F31
	VDUP V31.D[0], V31.D2
	DECODE(CODES16, FLOATS)
	RET

TEXT ·decodeFloats32NEON(SB), NOSPLIT, $0-64
	FMOVD divisor+56(FP), F31
	VDUP V31.D[0], V31.D2
	DECODE(CODES32, FLOATS)
	RET

TEXT ·unpack8NEON(SB), NOSPLIT, $0-120
	UNPACK(S4, 1, STORE8)
	RET

TEXT ·unpack16NEON(SB), NOSPLIT, $0-120
	UNPACK(S4, 2, STORE16)
	RET

TEXT ·unpack32NEON(SB), NOSPLIT, $0-120
	UNPACK(S4, 4, STORE32)
	RET

TEXT ·unpack64NEON(SB), NOSPLIT, $0-120
	UNPACK(D2, 8, STORE64)
	RET
