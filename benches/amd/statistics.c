// statistics FILE.spv...: compiles compute shaders with the first Vulkan device, and prints a line of the compiler's
// statistics for each. Mesa's AMD driver does that without a GPU.

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <vulkan/vulkan.h>

#define TYPE(name) .sType = VK_STRUCTURE_TYPE_##name

// The first binding of every shader is a uniform, and the others are storage.
enum { BINDINGS = 12, MOST_WORDS = 1 << 24, MOST_STATISTICS = 64 };

static void must(VkResult result, const char *what) {
  if (result < 0) {
    fprintf(stderr, "cannot %s: Vulkan error %d\n", what, result);
    exit(1);
  }
}

static VkDevice open_device(void) {
  VkApplicationInfo application = {TYPE(APPLICATION_INFO), .apiVersion = VK_API_VERSION_1_2};
  VkInstanceCreateInfo instance_info = {TYPE(INSTANCE_CREATE_INFO), .pApplicationInfo = &application};
  VkInstance instance;
  must(vkCreateInstance(&instance_info, NULL, &instance), "load the driver");

  uint32_t one = 1;
  VkPhysicalDevice adapter;
  must(vkEnumeratePhysicalDevices(instance, &one, &adapter), "find an adapter");

  float priority = 1;
  const char *extension = "VK_KHR_pipeline_executable_properties";
  VkDeviceQueueCreateInfo queue = {TYPE(DEVICE_QUEUE_CREATE_INFO), .queueCount = 1, .pQueuePriorities = &priority};
  VkPhysicalDeviceFeatures features = {.shaderFloat64 = VK_TRUE, .robustBufferAccess = VK_TRUE};
  VkDeviceCreateInfo device_info = {
      TYPE(DEVICE_CREATE_INFO),   .queueCreateInfoCount = 1,             .pQueueCreateInfos = &queue,
      .enabledExtensionCount = 1, .ppEnabledExtensionNames = &extension, .pEnabledFeatures = &features,
  };
  VkDevice device;
  must(vkCreateDevice(adapter, &device_info, NULL, &device), "open the device");
  return device;
}

static VkPipelineLayout create_layout(VkDevice device) {
  VkDescriptorSetLayoutBinding bindings[BINDINGS];
  for (uint32_t number = 0; number < BINDINGS; number++) {
    VkDescriptorType type = number == 0 ? VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER : VK_DESCRIPTOR_TYPE_STORAGE_BUFFER;
    bindings[number] = (VkDescriptorSetLayoutBinding){number, type, 1, VK_SHADER_STAGE_COMPUTE_BIT, NULL};
  }
  VkDescriptorSetLayoutCreateInfo set_info = {
      TYPE(DESCRIPTOR_SET_LAYOUT_CREATE_INFO), .bindingCount = BINDINGS, .pBindings = bindings};
  VkDescriptorSetLayout set;
  must(vkCreateDescriptorSetLayout(device, &set_info, NULL, &set), "describe the bindings");

  VkPipelineLayoutCreateInfo layout_info = {TYPE(PIPELINE_LAYOUT_CREATE_INFO), .setLayoutCount = 1, .pSetLayouts = &set};
  VkPipelineLayout layout;
  must(vkCreatePipelineLayout(device, &layout_info, NULL, &layout), "make a layout");
  return layout;
}

static VkPipeline compile(VkDevice device, VkPipelineLayout layout, const char *path) {
  static uint32_t code[MOST_WORDS];
  FILE *file = fopen(path, "rb");
  if (file == NULL) {
    perror(path);
    exit(1);
  }
  size_t bytes = fread(code, 1, sizeof code, file);
  fclose(file);

  VkShaderModuleCreateInfo module_info = {TYPE(SHADER_MODULE_CREATE_INFO), .codeSize = bytes, .pCode = code};
  VkShaderModule module;
  must(vkCreateShaderModule(device, &module_info, NULL, &module), "read a shader");

  VkComputePipelineCreateInfo pipeline_info = {
      TYPE(COMPUTE_PIPELINE_CREATE_INFO),
      .flags = VK_PIPELINE_CREATE_CAPTURE_STATISTICS_BIT_KHR,
      .layout = layout,
      .stage = {TYPE(PIPELINE_SHADER_STAGE_CREATE_INFO), .stage = VK_SHADER_STAGE_COMPUTE_BIT, .module = module,
                .pName = "main"},
  };
  VkPipeline pipeline;
  must(vkCreateComputePipelines(device, VK_NULL_HANDLE, 1, &pipeline_info, NULL, &pipeline), "compile a shader");
  return pipeline;
}

static void print_statistics(VkDevice device, VkPipeline pipeline) {
  VkPipelineExecutableStatisticKHR found[MOST_STATISTICS];
  uint32_t count = MOST_STATISTICS;
  for (uint32_t index = 0; index < count; index++) {
    found[index] = (VkPipelineExecutableStatisticKHR){TYPE(PIPELINE_EXECUTABLE_STATISTIC_KHR)};
  }
  PFN_vkGetPipelineExecutableStatisticsKHR get =
      (PFN_vkGetPipelineExecutableStatisticsKHR)vkGetDeviceProcAddr(device, "vkGetPipelineExecutableStatisticsKHR");
  VkPipelineExecutableInfoKHR executable = {TYPE(PIPELINE_EXECUTABLE_INFO_KHR), .pipeline = pipeline};
  must(get(device, &executable, &count, found), "read the statistics");
  for (uint32_t index = 0; index < count; index++) {
    printf("%s=%" PRIu64 ";", found[index].name, found[index].value.u64);
  }
  putchar('\n');
}

int main(int count, char **arguments) {
  VkDevice device = open_device();
  VkPipelineLayout layout = create_layout(device);
  for (int index = 1; index < count; index++) {
    print_statistics(device, compile(device, layout, arguments[index]));
  }
  return 0;
}
