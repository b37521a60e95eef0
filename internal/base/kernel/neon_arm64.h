// Go's assembler lacks these instructions. They take the numbers of whole registers in Go's order, so FSUB(b, a, d) is d = a - b.
// Lanes have 64 bits unless the name or a size, which is the logarithm of their bytes, says otherwise.
#define THREE(opcode, b, a, d) WORD $((opcode) | (b)<<16 | (a)<<5 | (d))
#define BIC(b, a, d)           THREE(0x4E601C00, b, a, d)
#define CMHS(size, b, a, d)    THREE(0x6E203C00 | (size)<<22, b, a, d)
#define CMLTZ(a, d)            THREE(0x4EE0A800, 0, a, d)
#define SSRA(count, a, d)      THREE(0x4F001400, 128-(count), a, d)
#define UADALP(size, a, d)     THREE(0x6E206800 | (size)<<22, 0, a, d)
#define NEG32(a, d)            THREE(0x6EA0B800, 0, a, d)
#define USHL32(b, a, d)        THREE(0x6EA04400, b, a, d)
#define MLA32(b, a, d)         THREE(0x4EA09400, b, a, d)
#define UMLAL(b, a, d)         THREE(0x2EA08000, b, a, d)
#define UMLAL2(b, a, d)        THREE(0x6EA08000, b, a, d)
#define FADD(b, a, d)          THREE(0x4E60D400, b, a, d)
#define FSUB(b, a, d)          THREE(0x4EE0D400, b, a, d)
#define FMUL(b, a, d)          THREE(0x6E60DC00, b, a, d)
#define FDIV(b, a, d)          THREE(0x6E60FC00, b, a, d)
#define FCMEQ(b, a, d)         THREE(0x4E60E400, b, a, d)
#define SCVTF(a, d)            THREE(0x4E61D800, 0, a, d)

// WHILE and END enclose a loop that takes step from the register left in each turn, for as long as that has so much.
#define WHILE(left, step) turn: SUBS $(step), left; BLT done
#define END               B turn; done:

#define ZERO(v) VEOR v.B16, v.B16, v.B16

// FOLD combines the two lanes of a vector into a register.
#define FOLD(op, v, r) VMOV v.D[0], r; VMOV v.D[1], R9; op R9, r
