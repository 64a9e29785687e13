"""The presentation of a study's result, and the HTML page that ``--report`` writes. Private.

``results.results_of`` turns a result of the library into facts and tables, and names its page.
``page.report_page`` makes that page: one file, with no script and nothing to fetch.

Each study has a module here that gives the ``PageContent`` of its page. It builds that from ``blocks``
(tables and text), ``charts`` and ``drawing`` (the network). All HTML is made, and escaped, by ``markup``.
"""
