       01  PAY.
           05  NAME    PIC X(4).
           05  RATE    PIC S9(3)V99 COMP-3.
