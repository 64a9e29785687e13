"""The power flow solver. It knows no file format, and it is private: use the names in ``pfkit``.

Read ``api``, ``strategy``, ``outer_loop``, ``methods`` and ``equations``, in that order: each calls the next.
``state`` holds what they change, and ``protocol`` says how a control or a device takes part.
"""
