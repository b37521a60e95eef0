//go:build !purego

#include "textflag.h"
#include "neon_arm64.h"

// Each FLAGS macro reads 16 values at R2, and gives a byte for each, which is all ones if the value less V30 is at most V31.

#define TEST(size, T, v, n) VSUB V30.T, v.T, v.T; CMHS(size, n, 31, n)
#define NARROW(a, b, d)     VUZP1 b.B16, a.B16, d.B16

#define FLAGS8(d) \
	VLD1.P 16(R2), [V0.B16]; \
	TEST(0, B16, V0, 0); \
	VMOV V0.B16, d.B16

#define FLAGS16(d) \
	VLD1.P 32(R2), [V0.B16, V1.B16]; \
	TEST(1, H8, V0, 0); TEST(1, H8, V1, 1); \
	NARROW(V0, V1, d)

#define LOAD4 VLD1.P 64(R2), [V0.B16, V1.B16, V2.B16, V3.B16]

#define TEST4(size, T, d) \
	TEST(size, T, V0, 0); TEST(size, T, V1, 1); TEST(size, T, V2, 2); TEST(size, T, V3, 3); \
	NARROW(V0, V1, V0); NARROW(V2, V3, V2); NARROW(V0, V2, d)

#define FLAGS32(d) LOAD4; TEST4(2, S4, d)
#define FLAGS64(d) LOAD4; TEST4(3, D2, V6); LOAD4; TEST4(3, D2, V7); NARROW(V6, V7, d)

// RANK is value.FloatRank. V28 has the greatest int64, which is the rank of a NaN.
#define RANK(v, n) \
	FCMEQ(n, n, 4); \
	CMLTZ(n, 5); \
	VAND V28.B16, v.B16, v.B16; \
	VEOR V5.B16, v.B16, v.B16; \
	VSUB V5.D2, v.D2, v.D2; \
	VBIF V4.B16, V28.B16, v.B16

#define RANK4         LOAD4; RANK(V0, 0); RANK(V1, 1); RANK(V2, 2); RANK(V3, 3)
#define FLAGSFLOAT(d) RANK4; TEST4(3, D2, V6); RANK4; TEST4(3, D2, V7); NARROW(V6, V7, d)

// KEEP gives each flag its bit within a byte, and adds neighbours until the 64 flags are one word.
#define KEEP(FLAGS, T, width) \
	MOVD mask_base+0(FP), R0; \
	MOVD mask_len+8(FP), R1; \
	MOVD low+48(FP), R3; \
	MOVD span+56(FP), R4; \
	VDUP R3, V30.T; \
	VDUP R4, V31.T; \
	MOVD $0x8040201008040201, R3; \
	VDUP R3, V29.D2; \
	WHILE(R1, 1); \
	MOVD.P 8(R0), R3; \
	CBNZ R3, some; \
	ADD $(64*width), R2; \
	B turn; \
	some: FLAGS(V16); FLAGS(V17); FLAGS(V18); FLAGS(V19); \
	VAND V29.B16, V16.B16, V16.B16; \
	VAND V29.B16, V17.B16, V17.B16; \
	VAND V29.B16, V18.B16, V18.B16; \
	VAND V29.B16, V19.B16, V19.B16; \
	VADDP V17.B16, V16.B16, V16.B16; \
	VADDP V19.B16, V18.B16, V18.B16; \
	VADDP V18.B16, V16.B16, V16.B16; \
	VADDP V16.B16, V16.B16, V16.B16; \
	VMOV V16.D[0], R4; \
	AND R4, R3; \
	MOVD R3, -8(R0); \
	END

TEXT ·keep8NEON(SB), NOSPLIT, $0-64
	MOVD data_base+24(FP), R2
	KEEP(FLAGS8, B16, 1)
	RET

TEXT ·keep16NEON(SB), NOSPLIT, $0-64
	MOVD data_base+24(FP), R2
	KEEP(FLAGS16, H8, 2)
	RET

TEXT ·keep32NEON(SB), NOSPLIT, $0-64
	MOVD data_base+24(FP), R2
	KEEP(FLAGS32, S4, 4)
	RET

TEXT ·keep64NEON(SB), NOSPLIT, $0-64
	MOVD data_base+24(FP), R2
	KEEP(FLAGS64, D2, 8)
	RET

TEXT ·keepFloatsNEON(SB), NOSPLIT, $0-64
	MOVD values_base+24(FP), R2
	MOVD $0x7FFFFFFFFFFFFFFF, R3
	VDUP R3, V28.D2
	KEEP(FLAGSFLOAT, D2, 8)
	RET
