//go:build !purego

#include "textflag.h"

// FOLD moves sum later by the distance whose factors are in X0, and adds next.
#define FOLD(sum, next) \
	MOVO      sum, X5;        \
	PCLMULQDQ $0x00, X0, sum; \
	PCLMULQDQ $0x11, X0, X5;  \
	PXOR      next, sum;      \
	PXOR      X5, sum

#define FOLDINPUT(sum, offset) \
	MOVOU offset(SI), X6; \
	FOLD(sum, X6)

// FOLDWIDE is FOLD for four blocks at once, with the factors in Z0.
#define FOLDWIDE(sum, next) \
	VPCLMULQDQ $0x11, Z0, sum, Z5;  \
	VPCLMULQDQ $0x00, Z0, sum, sum; \
	VPTERNLOGD $0x96, next, Z5, sum

// func fcsFold(last *[16]byte, remainder uint16, p []byte, multipliers *[3][2]uint64, wide bool)
TEXT ·fcsFold(SB), NOSPLIT, $0-49
	MOVQ    last+0(FP), DI
	MOVWLZX remainder+8(FP), AX
	MOVQ    p_base+16(FP), SI
	MOVQ    p_len+24(FP), CX
	MOVQ    multipliers+40(FP), DX
	CMPB    wide+48(FP), $0
	JNE     wide

	MOVQ  AX, X0
	MOVOU (SI), X1
	MOVOU 16(SI), X2
	MOVOU 32(SI), X3
	MOVOU 48(SI), X4
	PXOR  X0, X1
	ADDQ  $64, SI
	SUBQ  $64, CX

	// X1 to X4 hold the sum so far; four chains hide the multiplier's latency.
by64:
	MOVOU 16(DX), X0

loop64:
	CMPQ CX, $64
	JB   by16
	FOLDINPUT(X1, 0)
	FOLDINPUT(X2, 16)
	FOLDINPUT(X3, 32)
	FOLDINPUT(X4, 48)
	ADDQ $64, SI
	SUBQ $64, CX
	JMP  loop64

by16:
	MOVOU (DX), X0
	FOLD(X1, X2)
	FOLD(X1, X3)
	FOLD(X1, X4)

loop16:
	TESTQ CX, CX
	JZ    done
	FOLDINPUT(X1, 0)
	ADDQ  $16, SI
	SUBQ  $16, CX
	JMP   loop16

done:
	MOVOU X1, (DI)
	RET

wide:
	VMOVQ           AX, X0
	VPXORQ          (SI), Z0, Z1
	VMOVDQU64       64(SI), Z2
	VMOVDQU64       128(SI), Z3
	VMOVDQU64       192(SI), Z4
	VBROADCASTI32X4 32(DX), Z0

loop256:
	ADDQ $256, SI
	SUBQ $256, CX
	CMPQ CX, $256
	JB   narrow
	FOLDWIDE(Z1, (SI))
	FOLDWIDE(Z2, 64(SI))
	FOLDWIDE(Z3, 128(SI))
	FOLDWIDE(Z4, 192(SI))
	JMP  loop256

narrow:
	VBROADCASTI32X4 16(DX), Z0
	FOLDWIDE(Z1, Z2)
	FOLDWIDE(Z1, Z3)
	FOLDWIDE(Z1, Z4)
	VEXTRACTI32X4   $1, Z1, X2
	VEXTRACTI32X4   $2, Z1, X3
	VEXTRACTI32X4   $3, Z1, X4
	VZEROUPPER
	JMP             by64
