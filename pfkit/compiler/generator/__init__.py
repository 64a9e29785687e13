"""The parser generator: it turns a Lark grammar into LALR and automaton tables, and caches them."""
