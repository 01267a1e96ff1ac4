<PAMDataset>
  <Metadata>
    <MDI key="kerneldetect_format_version">1</MDI>
  </Metadata>
</PAMDataset>
